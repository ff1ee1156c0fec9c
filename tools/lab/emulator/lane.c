#include "tools/lab/emulator/lane.h"

#include "common/base/service.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define RING_SLOTS 4096
#define SLOT_HEADROOM 128
#define SEND_BATCH 64

struct frame {
	struct frame *next;
	int64_t due_us;
	unsigned int length;
	uint8_t bytes[];
};

struct lane {
	int fd;
	uint8_t *ring;
	size_t slot_size, next_slot;
	struct sockaddr_ll to;
	struct medium medium;
	int64_t taken_us;
	struct frame *head, *tail;
	size_t held_bytes;
	struct lane_counters counters;
};

/* The ring costs no system call, and its time stamps let a frame be read late and leave on time. */
static int open_ring(struct lane *lane, const char *from)
{
	const int version = TPACKET_V2;
	const struct tpacket_req ring = {lane->slot_size * 16, RING_SLOTS / 16, lane->slot_size,
					 RING_SLOTS};
	const struct sockaddr_ll address = {AF_PACKET, htons(ETH_P_ALL), (int)if_nametoindex(from)};

	/* Index 0 would mean every interface. */
	if (address.sll_ifindex == 0)
		return -1;
	lane->fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0);
	if (lane->fd < 0 ||
	    setsockopt(lane->fd, SOL_PACKET, PACKET_VERSION, &version, sizeof(version)) < 0 ||
	    setsockopt(lane->fd, SOL_PACKET, PACKET_RX_RING, &ring, sizeof(ring)) < 0 ||
	    bind(lane->fd, (const struct sockaddr *)&address, sizeof(address)) < 0)
		return -1;
	lane->ring = mmap(NULL, RING_SLOTS * lane->slot_size, PROT_READ | PROT_WRITE, MAP_SHARED,
			  lane->fd, 0);
	return lane->ring == MAP_FAILED ? -1 : 0;
}

struct lane *lane_open(const char *from, unsigned int mtu, struct error *error)
{
	struct lane *lane = xcalloc(1, sizeof(*lane));

	lane->fd = -1;
	for (lane->slot_size = 2048; lane->slot_size < mtu + SLOT_HEADROOM;)
		lane->slot_size *= 2;
	if (open_ring(lane, from) == 0)
		return lane;
	error_set(error, "cannot read from %s: %s", from, strerror(errno));
	if (lane->fd >= 0)
		close(lane->fd);
	free(lane);
	return NULL;
}

void lane_configure(struct lane *lane, const char *to, const struct medium_settings *settings,
		    int64_t now_us)
{
	free((void *)lane->medium.settings.steps);
	medium_configure(&lane->medium, settings, now_us);
	lane->to = (struct sockaddr_ll){AF_PACKET, 0, (int)if_nametoindex(to)};
	lane->taken_us = now_us;
}

int lane_fd(const struct lane *lane)
{
	return lane->fd;
}

static void take(struct lane *lane, const uint8_t *bytes, unsigned int length)
{
	int64_t due_us = lane->held_bytes < LANE_BYTES_MAX
				 ? medium_send(&lane->medium, lane->taken_us, length)
				 : MEDIUM_OVERFLOW;
	struct frame *frame;

	lane->counters.lost += due_us == MEDIUM_LOST;
	lane->counters.overflowed += due_us == MEDIUM_OVERFLOW;
	if (due_us < 0)
		return;
	frame = xrealloc(NULL, sizeof(*frame) + length);
	*frame = (struct frame){.due_us = due_us, .length = length};
	memcpy(frame->bytes, bytes, length);
	*(lane->head != NULL ? &lane->tail->next : &lane->head) = frame;
	lane->tail = frame;
	lane->held_bytes += length;
}

static void receive(struct lane *lane)
{
	struct timespec wall;
	int64_t now_us;

	/* In this order, a stall between the two can make a frame late, but never early. */
	clock_gettime(CLOCK_REALTIME, &wall);
	now_us = clock_now_us();
	for (unsigned int i = 0; i < RING_SLOTS; i++) {
		struct tpacket2_hdr *slot =
			(void *)(lane->ring + lane->next_slot * lane->slot_size);
		int64_t age_us;

		if (!(LOAD_ACQUIRE(slot->tp_status) & TP_STATUS_USER))
			return;
		age_us = (wall.tv_sec - slot->tp_sec) * SEC + (wall.tv_nsec - slot->tp_nsec) / 1000;
		lane->taken_us = MAX(lane->taken_us, now_us - age_us);
		take(lane, (uint8_t *)slot + slot->tp_mac, slot->tp_snaplen);
		STORE_RELEASE(slot->tp_status, TP_STATUS_KERNEL);
		lane->next_slot = (lane->next_slot + 1) % RING_SLOTS;
	}
}

static void send_batch(struct lane *lane, int64_t now_us)
{
	struct mmsghdr messages[SEND_BATCH];
	struct iovec parts[SEND_BATCH];
	int count = 0, sent;

	for (struct frame *frame = lane->head;
	     frame != NULL && frame->due_us <= now_us && count < SEND_BATCH; frame = frame->next) {
		parts[count] = (struct iovec){frame->bytes, frame->length};
		messages[count] = (struct mmsghdr){{&lane->to, sizeof(lane->to), &parts[count], 1}};
		count++;
	}
	sent = sendmmsg(lane->fd, messages, count, 0);
	lane->counters.delivered += MAX(sent, 0);
	lane->counters.missed += sent < 1;
	for (int i = 0; i < MAX(sent, 1) && lane->head != NULL; i++) {
		struct frame *frame = lane->head;

		lane->head = frame->next;
		lane->held_bytes -= frame->length;
		free(frame);
	}
}

int64_t lane_run(struct lane *lane, int64_t now_us)
{
	receive(lane);
	while (lane->head != NULL && lane->head->due_us <= now_us)
		send_batch(lane, now_us);
	return lane->head != NULL ? lane->head->due_us : NEVER;
}

struct lane_counters lane_count(struct lane *lane)
{
	struct tpacket_stats since_last;
	socklen_t size = sizeof(since_last);

	if (getsockopt(lane->fd, SOL_PACKET, PACKET_STATISTICS, &since_last, &size) == 0)
		lane->counters.missed += since_last.tp_drops;
	return lane->counters;
}
