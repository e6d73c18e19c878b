"""ROS 2 nodes and their hosting: the only code that imports rclpy."""
