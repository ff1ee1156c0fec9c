#include "common/ipc/shared_ring.h"

#include <rte_ring.h>
#include <string.h>
#include <sys/mman.h>

#define MAPPED_SIZE (RING_PAGE + RING_FILE_SIZE)

/* Slots since the start. Each has one writer, and so a cache line of its own. */
struct ring_counters {
	_Alignas(RTE_CACHE_LINE_SIZE) uint32_t put;
	_Alignas(RTE_CACHE_LINE_SIZE) uint32_t taken;
};

_Static_assert(sizeof(struct rte_ring) <= RING_PAGE, "the header must fit its private page");

static bool map_shared(void *at, size_t size, int fd, size_t offset)
{
	return mmap(at, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, (off_t)offset) !=
	       MAP_FAILED;
}

bool shared_ring_map(struct shared_ring *end, int fd, size_t offset)
{
	uint8_t *start =
		mmap(NULL, MAPPED_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	uint8_t *slots;

	if (start == MAP_FAILED)
		return false;
	slots = start + MAPPED_SIZE - (size_t)CHANNEL_SLOTS * CHANNEL_SLOT_SIZE;
	if (!map_shared(start, RING_PAGE, fd, offset) ||
	    !map_shared(slots, RING_FILE_SIZE - RING_PAGE, fd, offset + RING_PAGE)) {
		munmap(start, MAPPED_SIZE);
		return false;
	}
	*end = (struct shared_ring){.counters = (void *)start,
				    .ring = (void *)(slots - sizeof(struct rte_ring))};
	rte_ring_init(end->ring, "channel", CHANNEL_SLOTS, RING_F_SP_ENQ | RING_F_SC_DEQ);
	return true;
}

void shared_ring_unmap(struct shared_ring *end)
{
	if (end->counters != NULL)
		munmap(end->counters, MAPPED_SIZE);
}

/* Takes the peer's counter into the header, if the ring could hold what it says. */
static bool follow_peer(struct shared_ring *end, struct rte_ring_headtail *peer, uint32_t counter,
			uint32_t used)
{
	end->corrupt |= used > rte_ring_get_capacity(end->ring);
	if (end->corrupt)
		return false;
	peer->head = counter;
	peer->tail = counter;
	return true;
}

bool shared_ring_put(struct shared_ring *end, const void *slots, unsigned int count)
{
	struct rte_ring *ring = end->ring;
	uint32_t taken = LOAD_ACQUIRE(end->counters->taken);

	if (!follow_peer(end, &ring->cons, taken, ring->prod.tail - taken) ||
	    rte_ring_sp_enqueue_bulk_elem(ring, slots, CHANNEL_SLOT_SIZE, count, NULL) != count)
		return false;
	STORE_RELEASE(end->counters->put, ring->prod.tail);
	return true;
}

bool shared_ring_take(struct shared_ring *end, void *slots, unsigned int count)
{
	struct rte_ring *ring = end->ring;
	uint32_t put = LOAD_ACQUIRE(end->counters->put);

	if (!follow_peer(end, &ring->prod, put, put - ring->cons.tail) ||
	    rte_ring_sc_dequeue_bulk_elem(ring, slots, CHANNEL_SLOT_SIZE, count, NULL) != count)
		return false;
	for (uint32_t slot = ring->cons.tail - count; slot != ring->cons.tail; slot++)
		explicit_bzero((uint8_t *)&ring[1] +
				       (size_t)(slot % CHANNEL_SLOTS) * CHANNEL_SLOT_SIZE,
			       CHANNEL_SLOT_SIZE);
	STORE_RELEASE(end->counters->taken, ring->cons.tail);
	return true;
}
