#include "dataplane/subscriber/hosts.h"

#include "common/base/cache.h"
#include "dataplane/base/ip.h"
#include "dataplane/base/rcu.h"
#include "dataplane/subscriber/subscribers.h"

/* A sample stands for no more than one in so many of the second's packets so far. */
#define SAMPLES_LEAST 256

#define HOST_KEPT_US (600 * SEC)

/* A heavy host is sampled so often that it never gives way to a light one. */
struct host_samples {
	uint32_t packets;
	struct sampled_host {
		struct cache_entry entry;
		struct prefix address;
		uint64_t bytes[DIRECTIONS];
	} hosts[512];
};

static struct known_host {
	struct cache_entry entry;
	int64_t measured_us;
	struct msg_subscriber_use use;
} known[1024];

struct host_sampler host_samplers[WORKERS_MAX];

static struct host_samples *spares[WORKERS_MAX];
static int64_t began_us, ended_us; /* of the latest samples to be swapped out */
static bool are_swapped;

void hosts_init(void)
{
	for (unsigned int w = 0; w < worker_count; w++) {
		host_samplers[w].samples = xcalloc(1, sizeof(struct host_samples));
		spares[w] = xcalloc(1, sizeof(struct host_samples));
	}
}

void hosts_sample(const struct worker *worker, enum crossing crossing, const void *ip,
		  unsigned int length, bool by_uplink)
{
	struct host_sampler *sampler = &host_samplers[worker->index];
	struct host_samples *samples = LOAD_ACQUIRE(sampler->samples);
	const enum direction way = (crossing == ENTERING) != by_uplink ? UP : DOWN;
	const bool v4 = ip_is_v4(ip);
	const void *address = (way == UP ? ip_source : ip_destination)(ip, v4);
	const uint64_t bytes = (uint64_t)length * sampler->unsampled[crossing];
	struct sampled_host *host;

	COUNT(samples->packets, sampler->unsampled[crossing]);
	sampler->unsampled[crossing] = 0;
	STORE(sampler->gap, samples->packets / SAMPLES_LEAST);
	if (!by_uplink && subscriber_find(address, v4) != NULL)
		return;
	host = cache_get(CACHE_OF(samples->hosts),
			 (uint64_t)v4 << 32 | ip_address_hash(address, v4), worker->now_us,
			 HOST_KEPT_US, NULL);
	if (host->entry.is_new)
		host->address = prefix_make(v4 ? 4 : 6, address, v4 ? 32 : 128);
	host->bytes[way] += bytes;
}

static void add(const struct sampled_host *sampled)
{
	struct known_host *host =
		cache_get(CACHE_OF(known), sampled->entry.key, ended_us, HOST_KEPT_US, NULL);

	host->use.host = sampled->address;
	for (int way = 0; way < DIRECTIONS; way++) {
		struct traffic_use *use = &host->use.ways[way];

		use->rate_bps =
			(host->measured_us == ended_us ? use->rate_bps : 0) +
			8.0F * SEC * (float)sampled->bytes[way] / (float)(ended_us - began_us);
		use->bytes += sampled->bytes[way];
	}
	host->measured_us = ended_us;
}

static void collect(void *context __rte_unused)
{
	for (unsigned int w = 0; w < worker_count; w++) {
		for (size_t i = 0; i < ARRAY_SIZE(spares[w]->hosts); i++)
			if (spares[w]->hosts[i].address.family != 0)
				add(&spares[w]->hosts[i]);
		memset(spares[w], 0, sizeof(*spares[w]));
	}
	are_swapped = false;
}

void hosts_measure(int64_t now_us)
{
	if (are_swapped)
		return;
	began_us = ended_us;
	ended_us = now_us;
	for (unsigned int w = 0; w < worker_count; w++)
		are_swapped |= LOAD(host_samplers[w].samples->packets) > 0;
	for (unsigned int w = 0; w < worker_count && are_swapped; w++) {
		STORE(host_samplers[w].gap, 0);
		spares[w] =
			__atomic_exchange_n(&host_samplers[w].samples, spares[w], __ATOMIC_ACQ_REL);
	}
	if (are_swapped)
		rcu_call(MAIN_THREAD, collect, NULL);
}

unsigned int hosts_list(struct msg_subscriber_use heaviest[HOSTS_LISTED_MAX], int64_t now_us)
{
	const int64_t latest_us = are_swapped ? began_us : ended_us;
	unsigned int count = 0;

	for (const struct known_host *host = known; host < known + ARRAY_SIZE(known); host++) {
		struct msg_subscriber_use use = host->use;
		unsigned int at = count;

		if (now_us >= host->entry.expires_us)
			continue;
		for (int way = 0; way < DIRECTIONS && host->measured_us != latest_us; way++)
			use.ways[way].rate_bps = 0;
		for (; at > 0 && use_compare(&use, &heaviest[at - 1]) < 0; at--)
			if (at < HOSTS_LISTED_MAX)
				heaviest[at] = heaviest[at - 1];
		if (at < HOSTS_LISTED_MAX)
			heaviest[at] = use;
		count = MIN(count + 1, HOSTS_LISTED_MAX);
	}
	return count;
}
