"""The classes of managed entity that the agent knows, and the instances that an ONU starts with.

An attribute is written as its name, its octets and its access: R is read only, W can also be set, C
is also given by Create, and T is a table with rows of that size. One marked "-" is not supported,
and nor is any beyond the end of its class's list. No counter or optical level is made up.
"""

from typing import NamedTuple


class Attribute(NamedTuple):
    """One attribute of a class. `bit` is its place in a message's mask."""

    name: str
    octets: int
    access: str
    bit: int


class EntityClass(NamedTuple):
    """A class of managed entity. Only those with an attribute of access C can be created."""

    title: str
    attributes: tuple[Attribute, ...]

    @property
    def created(self) -> list[Attribute]:
        """The attributes that a Create carries."""
        return [one for one in self.attributes if one.access == "C"]

    def chosen(self, mask: int) -> list[Attribute]:
        """Return the attributes that a mask names."""
        return [one for one in self.attributes if one.bit & mask]


def _declare(title: str, attributes: str) -> EntityClass:
    words = enumerate(map(str.split, attributes.split(",")))
    return EntityClass(
        title,
        tuple(Attribute(name, int(size), access, 0x8000 >> n) for n, (name, size, access) in words),
    )


ONU_DATA, SOFTWARE_IMAGE, ETHERNET_UNI, IP_HOST = 2, 7, 11, 134
ONU_G, ONU2_G, T_CONT, ANI_G, PRIORITY_QUEUE = 256, 257, 262, 263, 277

_HISTORY = "interval_end 1 R, thresholds 2 C"
_EXTENDED_HISTORY = "interval_end 1 R, control_block 16 C"
_P_BITS = ", ".join(f"p_bit_{n} 2 C" for n in range(8))

CLASSES = {
    ONU_DATA: _declare("ONU data", "mib_data_sync 1 W"),
    SOFTWARE_IMAGE: _declare(
        "Software image", "version 14 R, is_committed 1 R, is_active 1 R, is_valid 1 R"
    ),
    ETHERNET_UNI: _declare(
        "Physical path termination point Ethernet UNI",
        "expected_type 1 W, sensed_type 1 R, auto_detection 1 W, loopback 1 W, admin_state 1 W,"
        "operational_state 1 R, configuration 1 R, max_frame_size 2 W, dte_or_dce 1 W,"
        "pause_time 2 W, bridged_or_ip 1 W, arc 1 W, arc_interval 1 W, pppoe_filter 1 W,"
        "power_control 1 W",
    ),
    24: _declare("Ethernet performance monitoring history data", _HISTORY),
    45: _declare(
        "MAC bridge service profile",
        "spanning_tree 1 C, learning 1 C, port_bridging 1 C, priority 2 C, max_age 2 C,"
        "hello_time 2 C, forward_delay 2 C, discard_unknown 1 C, learning_depth 1 C, ageing 4 C",
    ),
    47: _declare(
        "MAC bridge port configuration data",
        "bridge 2 C, port 1 C, tp_type 1 C, tp 2 C, priority 2 C, path_cost 2 C, spanning_tree 1 C,"
        "encapsulation 1 C, lan_fcs 1 C, mac_address 6 -, outbound_descriptor 2 W,"
        "inbound_descriptor 2 W, learning_depth 1 C",
    ),
    84: _declare("VLAN tagging filter data", "vlans 24 C, forward_operation 1 C, entries 1 C"),
    130: _declare(
        "IEEE 802.1p mapper service profile",
        f"tp 2 C, {_P_BITS}, unmarked_frames 1 C, dscp_map 24 W, default_p_bit 1 C, tp_type 1 C",
    ),
    IP_HOST: _declare("IP host config data", "options 1 W, mac_address 6 R"),
    171: _declare(
        "Extended VLAN tagging operation configuration data",
        "association_type 1 C, most_rules 2 R, input_tpid 2 W, output_tpid 2 W,"
        "downstream_mode 1 W, rules 16 T, associated_entity 2 C, dscp_map 24 W",
    ),
    ONU_G: _declare(
        "ONU-G",
        "vendor 4 R, version 14 R, serial 8 R, traffic_management 1 R, deprecated 1 R,"
        "battery_backup 1 W, admin_state 1 W, operational_state 1 R",
    ),
    ONU2_G: _declare(
        "ONU2-G",
        "equipment 20 R, omcc_version 1 R, product_code 2 R, security_capability 1 R,"
        "security_mode 1 W, priority_queues 2 R, schedulers 1 R, deprecated 1 R, gem_ports 2 -,"
        "up_time 4 -, connectivity_capability 2 R, connectivity_mode 1 W, qos_flexibility 2 R",
    ),
    T_CONT: _declare("T-CONT", "alloc_id 2 W, deprecated 1 R, policy 1 W"),
    ANI_G: _declare("ANI-G", "status_reporting 1 R, t_conts 2 R, gem_block_length 2 W"),
    266: _declare(
        "GEM interworking termination point",
        "gem_port 2 C, interworking 1 C, service_profile 2 C, tp 2 C, pptp_counter 1 -,"
        "operational_state 1 R, gal_profile 2 C, loopback 1 W",
    ),
    268: _declare(
        "GEM port network CTP",
        "port 2 C, t_cont 2 C, direction 1 C, upstream_queue 2 C, upstream_descriptor 2 C,"
        "uni_counter 1 -, downstream_queue 2 C, encryption_state 1 R, downstream_descriptor 2 C,"
        "key_ring 1 C",
    ),
    272: _declare("GAL Ethernet profile", "max_payload 2 C"),
    PRIORITY_QUEUE: _declare(
        "Priority queue",
        "configuration 1 R, max_size 2 R, allocated_size 2 W, discard_reset_interval 2 W,"
        "discard_threshold 2 W, related_port 4 W, scheduler 2 W, weight 1 W",
    ),
    280: _declare(
        "Traffic descriptor",
        "cir 4 C, pir 4 C, cbs 4 C, pbs 4 C, colour_mode 1 C, ingress_marking 1 C,"
        "egress_marking 1 C, meter_type 1 C",
    ),
    312: _declare("FEC performance monitoring history data", _HISTORY),
    321: _declare("Ethernet frame performance monitoring history data downstream", _HISTORY),
    322: _declare("Ethernet frame performance monitoring history data upstream", _HISTORY),
    334: _declare("Ethernet frame extended PM", _EXTENDED_HISTORY),
    341: _declare("GEM port network CTP performance monitoring history data", _HISTORY),
    425: _declare("Ethernet frame extended PM 64-bit", _EXTENDED_HISTORY),
}

UNI, ANI, FIRST_T_CONT = 0x0101, 0x8001, 0x8001
T_CONTS, PRIORITIES, MOST_RULES = 4, 8, 64
Values = dict[str, int | bytes]

DEFAULTS: dict[int, Values] = {171: {"most_rules": MOST_RULES}}
"""What a created entity has that is neither given by the Create nor zero."""


def first_instances(serial: str) -> dict[tuple[int, int], Values]:
    """Return the entities of an ONU that has just been reset. What is not named is zero."""
    vendor, number = serial[:4].encode(), bytes.fromhex(serial[4:])
    t_conts = range(FIRST_T_CONT, FIRST_T_CONT + T_CONTS)
    running: Values = {"version": b"ponemu", "is_committed": 1, "is_active": 1, "is_valid": 1}
    instances: dict[tuple[int, int], Values] = {
        (ONU_DATA, 0): {},
        (SOFTWARE_IMAGE, 0): running,
        (SOFTWARE_IMAGE, 1): {},
        (ETHERNET_UNI, UNI): {"max_frame_size": 9600},
        (IP_HOST, 1): {"mac_address": b"\x02\x00" + number},
        (ONU_G, 0): {"vendor": vendor, "version": b"1", "serial": vendor + number},
        (ONU2_G, 0): {
            "equipment": b"ponemu",
            "omcc_version": 0xA3,  # baseline messages only
            "priority_queues": (T_CONTS + 1) * PRIORITIES,
        },
        (ANI_G, ANI): {"status_reporting": 1, "t_conts": T_CONTS, "gem_block_length": 48},
    }
    instances |= {(T_CONT, n): {"alloc_id": 0xFFFF, "deprecated": 1, "policy": 1} for n in t_conts}
    for first, ports in ((1, [UNI]), (0x8001, t_conts)):
        related = (port << 16 | priority for port in ports for priority in range(PRIORITIES))
        for instance, port in enumerate(related, first):
            instances[PRIORITY_QUEUE, instance] = {"related_port": port, "weight": 1}
    return instances
