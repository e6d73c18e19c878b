"""ROS 2 nodes and their hosting: the only code that imports rclpy."""

import os

# Before NumPy loads. The matrices are tiny: BLAS threads would only cost memory and wake-ups.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
