/* Every way in which the data plane gives up a packet or refuses an entry. */
#pragma once

#define DROP_REASONS(X)                                                              \
	X(truncated, "frame shorter than its header says")                           \
	X(unknown_version, "header version that this release does not speak")        \
	X(bad_route, "hop pointer beyond the route, or source 0")                    \
	X(looping, "route that visits this node twice")                              \
	X(foreign, "frame meant for another node, or not a mesh frame")              \
	X(unknown_neighbor, "data from an address that is no neighbour's")           \
	X(mesh_on_edge, "mesh frame on an edge port")                                \
	X(unknown_payload, "payload type that this release does not know")           \
	X(bad_ip, "malformed IP packet")                                             \
	X(bad_ecn, "congestion mark on a packet that cannot carry it")               \
	X(forged, "sealed frame whose tag is wrong")                                 \
	X(replayed, "sealed frame that was accepted before, or is too old")          \
	X(unknown_session, "sealed frame of a session that this node lacks")         \
	X(unprotected, "clear payload in the name of a node that must seal")         \
	X(no_session, "packet that must be sealed, and has no session")              \
	X(no_next_hop, "next hop is not a neighbour")                                \
	X(no_route, "no node announces the destination")                             \
	X(no_path, "discovery found no path in time")                                \
	X(pending_full, "too many packets waiting for discovery")                    \
	X(too_big, "packet larger than the path or port carries")                    \
	X(not_joined, "split frame of which a piece was lost, or did not match")     \
	X(queue_full, "shaper queue over its limit")                                 \
	X(queue_delay, "dropped by CoDel")                                           \
	X(over_plan, "packet beyond its subscriber's plan")                          \
	X(ack_thinned, "TCP acknowledgement that a later one replaced in the queue") \
	X(not_repaired, "frame that a link lost, and that was asked for in vain")    \
	X(repair_duplicate, "frame sent again that was no longer awaited")           \
	X(repair_table_full, "lossy link left without repair")                       \
	X(spare_copy, "copy of a packet that another path has brought")              \
	X(reorder_late, "bonded packet that came after its flow had gone on")        \
	X(reorder_full, "gap in a bonded flow given up for lack of room")            \
	X(bond_table_full, "packet of a flow that could not be bonded or copied")    \
	X(tunnel_stranger, "datagram that is not from a tunnel's peer")              \
	X(tunnel_replayed, "tunnel datagram that was accepted before")               \
	X(tunnel_duplicate, "tunnel handshake with the id of a running node")        \
	X(tunnel_closed, "frame for a peer that has no tunnel")                      \
	X(tunnel_loop, "tunnel datagram that was routed through the mesh")           \
	X(tunnel_table_full, "tunnel handshake refused")                             \
	X(tx_full, "port did not take the frame")                                    \
	X(tx_error, "port took the frame, and then failed to send it")               \
	X(rx_full, "port received faster than it was read")                          \
	X(port_down, "port is absent or down")                                       \
	X(kernel_full, "kernel did not take the packet")                             \
	X(no_buffer, "packet buffers exhausted")                                     \
	X(control_rate, "control frames or echoes above the rate limit")             \
	X(control_full, "ring towards the control plane full")                       \
	X(no_control_plane, "control frame while no control plane is attached")      \
	X(capture_full, "frame left out of a capture, and still forwarded")          \
	X(stale_echo, "echo with a nonce that is not outstanding")                   \
	X(forged_echo, "echo without the tag of the link's key")                     \
	X(replayed_echo, "echo that was accepted before")                            \
	X(neighbor_table_full, "neighbour refused")                                  \
	X(route_table_full, "route or edge host refused")                            \
	X(session_table_full, "session refused")                                     \
	X(path_table_full, "path set refused")                                       \
	X(gateway_table_full, "packet whose flow could not be pinned to a gateway")

enum drop {
	DROP_NONE,
#define X(name, help) DROP_##name,
	DROP_REASONS(X)
#undef X
	DROP_COUNT
};
