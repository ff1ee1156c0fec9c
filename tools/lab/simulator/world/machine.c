#include "tools/lab/simulator/world/machine.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>

/* As many as an AF_XDP socket's ring holds. */
static const size_t inbox_frames_max = 2048;

int inbox_open(struct inbox *inbox)
{
	while (inbox->frames.count > 0)
		frame_destroy(frame_queue_take(&inbox->frames));
	inbox->missed = 0;
	inbox->readable = descriptor_create(this_thread->process);
	return inbox->readable->number;
}

static void inbox_add(struct inbox *inbox, struct frame *frame)
{
	if (inbox->frames.count == inbox_frames_max) {
		inbox->missed++;
		frame_destroy(frame);
		return;
	}
	frame_queue_add(&inbox->frames, frame);
	descriptor_signal(inbox->readable, 1);
}

struct frame *inbox_take(struct inbox *inbox)
{
	if (inbox->frames.count <= 1)
		inbox->readable->count = 0;
	return frame_queue_take(&inbox->frames);
}

unsigned int inbox_fill_percent(const struct inbox *inbox)
{
	return 100 * inbox->frames.count / inbox_frames_max;
}

static bool happens(double chance)
{
	return chance > 0 && random_unit(&sim_random) < chance;
}

static void outlet_send(const struct outlet *outlet, struct frame *frame)
{
	struct wire *wire = outlet->wire;

	if (!outlet->sender->carrier || happens(outlet->loss) ||
	    frame->length > outlet->sender->mtu + sizeof(struct ethernet)) {
		frame_destroy(frame);
		return;
	}
	if (happens(outlet->corruption))
		frame->bytes[random_next(&sim_random) % frame->length] ^=
			1 << random_next(&sim_random) % 8;
	if (happens(outlet->duplication))
		pipe_send(&wire->pipe, sim_now_us, frame_create(frame->bytes, frame->length));
	pipe_send(&wire->pipe, sim_now_us, frame);
	sim_timer_set(&wire->arrival, pipe_due_us(&wire->pipe));
}

void device_send(struct device *device, struct frame *frame)
{
	const struct outlet *last = NULL;

	for (const struct outlet *outlet = device->outlets; outlet != NULL; outlet = outlet->next) {
		if (!frame_is_for(frame->bytes, &outlet->wire->receiver->mac))
			continue;
		if (last != NULL)
			outlet_send(last, frame_create(frame->bytes, frame->length));
		last = outlet;
	}
	if (last != NULL)
		outlet_send(last, frame);
	else
		frame_destroy(frame);
}

static void route_plainly(struct machine *machine, struct frame *frame)
{
	const uint8_t *ip = frame->bytes + sizeof(struct ethernet);
	const struct prefix destination =
		ip[0] >> 4 == 4 ? prefix_make(4, ip + offsetof(struct ip, ip_dst), 32)
				: prefix_make(6, ip + offsetof(struct ip6_hdr, ip6_dst), 128);

	if (!machine->is_on) {
		frame_destroy(frame);
		return;
	}
	for (size_t i = 0; i < machine->route_count; i++) {
		if (memcmp(&machine->routes[i].destination, &destination, sizeof(destination)) ==
		    0) {
			outlet_send(machine->routes[i].outlet, frame);
			return;
		}
	}
	machine->deliver(machine, frame);
}

void machine_send_from_host(struct machine *machine, struct frame *frame)
{
	if (machine->is_plain)
		route_plainly(machine, frame);
	else
		inbox_add(&machine->from_hosts, frame);
}

static void arrive(struct sim_timer *timer)
{
	struct wire *wire = CONTAINER_OF(timer, struct wire, arrival);
	struct device *device = wire->receiver;
	struct frame *frame;

	while ((frame = pipe_receive(&wire->pipe, sim_now_us)) != NULL) {
		if (!device->carrier)
			frame_destroy(frame);
		else if (device->machine->is_plain)
			route_plainly(device->machine, frame);
		else
			inbox_add(&device->inbox, frame);
	}
	sim_timer_set(timer, pipe_due_us(&wire->pipe));
}

void wire_init(struct wire *wire, struct device *receiver)
{
	*wire = (struct wire){.arrival = {arrive}, .receiver = receiver};
}

struct device *machine_device(const struct machine *machine, const char *name)
{
	struct device *device = machine->devices;

	while (device != NULL && strcmp(device->name, name) != 0)
		device = device->next;
	return device;
}
