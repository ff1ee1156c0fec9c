/*
 * What a run consists of. The lab writes it, from a scenario that it has checked, and its
 * machines, devices, wires and outlets refer to each other by their places in these lists.
 */
#pragma once

#include "tools/lab/simulator/hosts/meter.h"
#include "tools/lab/simulator/world/machine.h"

struct plan {
	int64_t end_us;
	const char *modules[PLANE_COUNT];
	size_t machine_count, device_count, wire_count, outlet_count, meter_count;
	struct machine *machines;
	struct device *devices;
	struct wire *wires;
	struct sector *sectors; /* one for each wire, at most */
	struct outlet *outlets;
	struct meter *meters; /* one for each item of traffic */
};

/* As the lab and its planes call them. */
extern const char *const plane_names[];

/* Builds the network, and sets the traffic's timers. A bad plan fails its document. */
void plan_read(struct plan *plan, struct field root);

/* A place in a list of so many. */
size_t plan_index(struct field object, const char *key, size_t count);
int64_t plan_time_us(struct field object, const char *key);
struct mac plan_mac(struct field object);
