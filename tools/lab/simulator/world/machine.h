/* The simulated boxes, their network interfaces, and the wires between those. */
#pragma once

#include "common/wire/wire.h"
#include "tools/lab/medium/pipe.h"
#include "tools/lab/simulator/world/process.h"

enum plane {
	PLANE_DATA,
	PLANE_CONTROL,
	PLANE_COUNT
};

/* Frames that wait for a data plane to read them. */
struct inbox {
	struct frame_queue frames;
	struct descriptor *readable; /* NULL while none has it open */
	uint64_t missed;
};

/* A pipe that ends at an interface. On a shared segment several senders have the same one. */
struct wire {
	struct pipe pipe;
	struct sim_timer arrival;
	struct device *receiver;
};

/* An interface's way onto a wire, with the faults that a scenario has given it. */
struct outlet {
	struct device *sender;
	struct wire *wire;
	double loss, duplication, corruption;
	struct outlet *next; /* of its sender */
};

/* A network interface. Under a tunnel, its address stands for an IPv4 address and a UDP port. */
struct device {
	struct machine *machine;
	const char *name;
	unsigned int index, mtu;
	struct mac mac;
	bool carrier;
	struct inbox inbox;
	struct outlet *outlets;
	struct device *next; /* of its machine */
};

struct machine {
	const char *name, *config_file;
	int64_t clock_offset_us; /* no two were switched on together */
	struct device *devices;

	struct process *planes[PLANE_COUNT]; /* NULL before the first start */
	struct inbox from_hosts;
	struct descriptor *link_news;
	json_t *questions; /* for the control plane: objects with `show`, which get an `answer` */

	/* Without braid, it is a router with these routes, whenever it is on. */
	bool is_plain, is_on;
	size_t route_count;
	struct plain_route {
		struct prefix destination;
		struct outlet *outlet;
	} * routes;

	bool is_gateway;
	void (*deliver)(struct machine *machine, struct frame *frame); /* to its hosts */
};

/* All that take a frame also release it. A host's packet has a blank Ethernet header. */
void machine_send_from_host(struct machine *machine, struct frame *frame);
void device_send(struct device *device, struct frame *frame);

/* NULL if there is none. */
struct device *machine_device(const struct machine *machine, const char *name);
void wire_init(struct wire *wire, struct device *receiver);

/* Empties it, and returns the descriptor by which the calling process reads it from now on. */
int inbox_open(struct inbox *inbox);
struct frame *inbox_take(struct inbox *inbox);
unsigned int inbox_fill_percent(const struct inbox *inbox);
