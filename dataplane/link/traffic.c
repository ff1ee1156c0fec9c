#include "dataplane/link/traffic.h"

struct worker_traffic worker_traffic[WORKERS_MAX];

struct link_traffic traffic_total(uint16_t link)
{
	return (struct link_traffic){
		.offered_bytes = WORKERS_SUM(worker_traffic, links[link].offered_bytes),
		.rx_data_bytes = WORKERS_SUM(worker_traffic, links[link].rx_data_bytes),
		.rx_other_bytes = WORKERS_SUM(worker_traffic, links[link].rx_other_bytes),
	};
}
