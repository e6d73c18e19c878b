"""What each device prints for a tag among some anchors, written from the makers' documents."""

import struct

import numpy as np

SITE = {"1151": (0, 0, 2.5), "0CA8": (12, 0, 0.3), "111C": (12, 7, 2.5), "DE07": (0, 7, 0.3)}
TAG = (1.5, 2.0, 1.0)


def distances(tag=TAG, site=SITE):
    return [float(np.linalg.norm(np.subtract(at, tag))) for at in site.values()]


def les(tag=TAG, site=SITE):
    anchors = [
        f"{name}[{x:.2f},{y:.2f},{z:.2f}]={distance:.2f}"
        for (name, (x, y, z)), distance in zip(site.items(), distances(tag, site), strict=True)
    ]
    return " ".join(anchors) + " le_us=2576 est[9.00,9.00,9.00,80]"


def lec(tag=TAG, site=SITE):
    anchors = [
        f"AN{n},{name},{x:.2f},{y:.2f},{z:.2f},{distances(tag, site)[n]:.2f}"
        for n, (name, (x, y, z)) in enumerate(site.items())
    ]
    return f"DIST,{len(site)},{','.join(anchors)},POS,9.00,9.00,9.00,80"


def at_range(tag_id=0, ids=None):
    ranges = ",".join(str(round(100 * each)) for each in distances())
    line = f"AT+RANGE=tid:{tag_id},mask:0F,seq:7,range:({ranges},0,0,0,0)"
    if ids:
        return f"{line},ancid:({','.join(map(str, ids))},-1,-1,-1,-1)"
    return f"{line},rssi:({'-77.93,' * 4}0.00,0.00,0.00,0.00)"


def millimetres():
    return [round(1000 * each) for each in distances()]


def mc(uptime=0, tag_id=0, mask=0x0F):
    ranges = " ".join(f"{each:08x}" for each in millimetres())
    return f"mc {mask:02x} {ranges} 095f c1 {uptime:08x} a{tag_id}:0"


def rtls(time_of_day, tag_id=0):
    return "\n".join(
        f"T:{time_of_day}:RR:{tag_id}:{anchor}:{each}:{each + 100}:229:3301"
        for anchor, each in enumerate(millimetres())
    )


def _int24(value):
    return value.to_bytes(3, "little", signed=True)


def _summed(frame):
    return frame + bytes([sum(frame) % 256])


def with_length(kind, body):
    return _summed(struct.pack("<BBH", 0x55, kind, len(body) + 5) + body)


def tag_frame0(uptime):
    ranges = b"".join(map(_int24, millimetres()))
    return _summed(struct.pack("<4B18x24s62xI15x", 0x55, 1, 3, 2, ranges, uptime))


def anchor_frame0(uptime):
    tag = struct.pack("<BB9x4H8x", 3, 2, *(round(each / 10) for each in millimetres()))
    unused = b"\xff" + bytes(26)
    return b"\x55\x00" + unused + tag + unused * 28 + struct.pack("<67xI10x3B", uptime, 0, 1, 0xEE)


def _nodes(layout):
    return b"".join(struct.pack(layout, 1, n, _int24(mm)) for n, mm in enumerate(millimetres()))


def node_frame2(uptime):
    return with_length(4, struct.pack("<BB96xI12xB", 2, 3, uptime, 4) + _nodes("<BB3s8x"))


def node_frame3(uptime):
    return with_length(5, struct.pack("<BBI10xB", 2, 3, uptime, 4) + _nodes("<BB3s2x"))


def node_frame3_of_anchor(anchor, role_of_other):
    node = struct.pack("<BB3s2x", role_of_other, 3, _int24(2500))
    return with_length(5, struct.pack("<BBI10xB", 1, anchor, 0, 1) + node)


def node_frame4(uptime):
    anchors = b"".join(bytes([n]) + _int24(mm) for n, mm in enumerate(millimetres()))
    return with_length(6, struct.pack("<BBI10xB B3xB", 1, 0, uptime, 1, 3, 4) + anchors)


def node_frame5(uptime):
    return with_length(8, struct.pack("<BII10xB", 2, 3, uptime, 4) + _nodes("<BI3s2x"))


def aoa_frame0(uptime):
    return with_length(7, struct.pack("<BBI10xB", 2, 3, uptime, 4) + _nodes("<BB3s6x"))
