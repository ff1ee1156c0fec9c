/* The bytes that cross each link, as the workers count them. Link 0 stands for no neighbour. */
#pragma once

#include "dataplane/port/port.h"

struct link_traffic {
	uint64_t offered_bytes; /* data, before any queue */
	uint64_t rx_data_bytes;
	uint64_t rx_other_bytes;
};

/* Each written by one worker. It is here only so that counting can be inlined. */
extern struct worker_traffic {
	struct link_traffic links[NEIGHBORS_MAX + 1];
} __rte_cache_aligned worker_traffic[WORKERS_MAX];

static inline struct link_traffic *traffic_of(const struct worker *worker, uint16_t link)
{
	return &worker_traffic[worker->index].links[link];
}

/* Counts sound data frames as received, on both the link and its port. */
static inline void traffic_count_data(const struct worker *worker, const struct port *port,
				      uint16_t link, size_t frames, uint64_t bytes)
{
	bytes += frames * port_overhead(port);
	port_count_received(worker, port, bytes);
	COUNT(traffic_of(worker, link)->rx_data_bytes, bytes);
}

/* Over all workers. Any thread may ask. */
struct link_traffic traffic_total(uint16_t link);
