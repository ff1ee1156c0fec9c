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

struct lane {
	int fd;
	uint8_t *ring;
	size_t slot_size, next_slot;
	struct sockaddr_ll to;
	struct mac receiver;
	struct pipe pipe;
	int64_t taken_us;
	uint64_t delivered, missed;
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

struct lane *lane_open(const char *from, unsigned int mtu, struct sector *sector,
		       const struct mac *receiver, struct error *error)
{
	struct lane *lane = xcalloc(1, sizeof(*lane));

	lane->fd = -1;
	for (lane->slot_size = 2048; lane->slot_size < mtu + SLOT_HEADROOM;)
		lane->slot_size *= 2;
	if (open_ring(lane, from) < 0) {
		error_set(error, "cannot read from %s: %s", from, strerror(errno));
		if (lane->fd >= 0)
			close(lane->fd);
		free(lane);
		return NULL;
	}
	if (sector != NULL) {
		pipe_join(&lane->pipe, sector);
		lane->receiver = *receiver;
	}
	return lane;
}

void lane_configure(struct lane *lane, const char *to, struct field settings)
{
	lane->to = (struct sockaddr_ll){AF_PACKET, 0, (int)if_nametoindex(to)};
	lane->taken_us = clock_now_us();
	pipe_configure(&lane->pipe, settings, lane->taken_us);
}

int lane_fd(const struct lane *lane)
{
	return lane->fd;
}

static void take(struct lane *lane, const uint8_t *bytes, unsigned int length)
{
	if (lane->pipe.sector == NULL || frame_is_for(bytes, &lane->receiver))
		pipe_send(&lane->pipe, lane->taken_us, frame_create(bytes, length));
}

void lane_receive(struct lane *lane)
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

/* Returns whether more may be due. */
static bool send_batch(struct lane *lane, int64_t now_us)
{
	struct mmsghdr messages[SEND_BATCH];
	struct frame *frames[SEND_BATCH];
	struct iovec parts[SEND_BATCH];
	int count = 0;

	while (count < SEND_BATCH && (frames[count] = pipe_receive(&lane->pipe, now_us)) != NULL) {
		parts[count] = (struct iovec){frames[count]->bytes, frames[count]->length};
		messages[count] = (struct mmsghdr){{&lane->to, sizeof(lane->to), &parts[count], 1}};
		count++;
	}
	for (int done = 0, sent; done < count; done += MAX(sent, 1)) {
		sent = sendmmsg(lane->fd, messages + done, count - done, 0);
		lane->delivered += MAX(sent, 0);
		lane->missed += sent < 1;
	}
	for (int i = 0; i < count; i++)
		frame_destroy(frames[i]);
	return count == SEND_BATCH;
}

int64_t lane_send(struct lane *lane, int64_t now_us)
{
	while (send_batch(lane, now_us))
		continue;
	return pipe_due_us(&lane->pipe);
}

json_t *lane_counters(struct lane *lane)
{
	json_t *counters = pipe_counters(&lane->pipe, lane->taken_us);
	struct tpacket_stats since_last;
	socklen_t size = sizeof(since_last);

	if (getsockopt(lane->fd, SOL_PACKET, PACKET_STATISTICS, &since_last, &size) == 0)
		lane->missed += since_last.tp_drops;
	json_object_update_new(counters, json_pack("{sI sI}", "delivered", lane->delivered,
						   "missed", lane->missed));
	return counters;
}
