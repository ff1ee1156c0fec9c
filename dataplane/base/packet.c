#include "dataplane/base/packet.h"

#include "dataplane/base/big_buffer.h"

#include <rte_mbuf_pool_ops.h>

#define PRIVATE_SIZE RTE_ALIGN(sizeof(struct packet_private), RTE_CACHE_LINE_SIZE)

struct rte_mempool *packet_pool;
unsigned int packet_frame_max = FRAME_MAX;

/* No device reads or writes this pool, so it need not lie in memory that the EAL knows. */
static struct rte_mempool *private_pool(const char *name, unsigned int buffers,
					unsigned int frame_max, unsigned int cache)
{
	struct rte_pktmbuf_pool_private layout = {PACKET_DATA_ROOM(frame_max), PRIVATE_SIZE};
	size_t size = RTE_ALIGN((size_t)buffers * PACKET_FOOTPRINT(frame_max), RTE_PGSIZE_4K);
	struct rte_mempool *pool = rte_mempool_create_empty(
		name, buffers, sizeof(struct rte_mbuf) + PRIVATE_SIZE + layout.mbuf_data_room_size,
		cache, sizeof(layout), (int)rte_socket_id(), RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	char *memory = big_buffer_map(size);

	if (pool == NULL || memory == NULL ||
	    rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0)
		return NULL;
	rte_pktmbuf_pool_init(pool, &layout);
	if (rte_mempool_populate_iova(pool, memory, RTE_BAD_IOVA, size, NULL, NULL) < 0)
		return NULL;
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

bool packet_pool_create(unsigned int buffers, bool for_devices)
{
	if (for_devices)
		packet_pool = rte_pktmbuf_pool_create(
			"packets", buffers, PACKET_POOL_CACHE, PRIVATE_SIZE,
			PACKET_DATA_ROOM(packet_frame_max), (int)rte_socket_id());
	else
		packet_pool = private_pool("packets", buffers, packet_frame_max, PACKET_POOL_CACHE);
	return packet_pool != NULL;
}

struct rte_mempool *packet_pool_for_jumbos(unsigned int buffers)
{
	return private_pool("jumbos", buffers, JUMBO_FRAME_MAX, 0);
}
