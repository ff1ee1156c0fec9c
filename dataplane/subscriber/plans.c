#include "dataplane/subscriber/plans.h"

#include "common/base/timer_heap.h"
#include "common/link/load.h"
#include "common/queue/fq_codel.h"
#include "common/wire/label.h"
#include "dataplane/base/ip.h"

/* Buffers are set aside at the start. A few are enough for plans that a reload brings later. */
#define BUFFERS_LEAST 2048
#define BUFFERS_MOST 16384

/* CoDel takes many seconds to control a sender that does not slow down. */
#define BACKLOG_US (250 * MSEC)
#define BACKLOG_BYTES_LEAST (64 * FQ_QUANTUM)

struct plan_queue {
	struct heap_timer timer; /* armed while packets wait */
	bool has_light_packet;
	uint32_t delay_us; /* smoothed */
	float us_per_byte; /* of the latest plan that it has held packets for */
	uint64_t bytes, drops;
	struct fq_codel data; /* made when it is first needed */
};

static struct worker_plans {
	struct worker *worker;
	struct fq_pool *pool;
	uint32_t packets;
	struct plan_queue *longest; /* a guess, or NULL */
	struct plan_queues {
		struct timer_heap timers;
		struct plan_queue *by_place;
	} ways[DIRECTIONS];
} __rte_cache_aligned all[WORKERS_MAX];

static unsigned int packets_max;

unsigned int plans_buffers(const struct config *config)
{
	return config->subscribers.count > 0 ? BUFFERS_MOST : BUFFERS_LEAST;
}

void plans_init(const struct config *config)
{
	packets_max = plans_buffers(config);
}

void plans_prepare(void)
{
	for (unsigned int w = 0; w < worker_count && all[w].pool == NULL; w++) {
		all[w].worker = &workers[w];
		all[w].pool = fq_pool_create(packets_max);
		for (struct plan_queues *way = all[w].ways; way < all[w].ways + DIRECTIONS; way++) {
			way->by_place = xcalloc(SUBSCRIBERS_MAX, sizeof(struct plan_queue));
			timer_heap_reserve(&way->timers, SUBSCRIBERS_MAX);
		}
	}
}

static bool mark_up(struct fq_packet *queued)
{
	void *ip = packet_network(packet_from_queued(queued));
	const bool v4 = ip_is_v4(ip);

	if ((ip_traffic_class(ip, v4) & ECN_MASK) == ECN_NOT_ECT)
		return false;
	ip_mark_congested(ip, v4);
	return true;
}

static struct worker_plans *owner_of(const struct plan_queue *queue)
{
	struct worker_plans *own = all;

	while (own->pool != queue->data.pool)
		own++;
	return own;
}

static void drop(void *context, struct fq_packet *queued, enum drop reason __rte_unused)
{
	struct plan_queue *queue = context;
	struct worker_plans *own = owner_of(queue);

	own->packets--;
	COUNT(queue->drops, 1);
	worker_drop(own->worker, packet_from_queued(queued), DROP_over_plan);
}

static double cost_us(uint64_t rate_bps, uint32_t bytes)
{
	return rate_bps != 0 ? 8.0 * SEC * bytes / (double)rate_bps : 0;
}

/*
 * In packets times delay. By packets alone, many slow plans could leave a fast one too short a
 * queue for TCP, and by delay alone a very fast one could do that to them.
 */
static float length_of(const struct plan_queue *queue)
{
	return (float)queue->data.codel.packets * (float)queue->data.root.backlog *
	       queue->us_per_byte;
}

static struct plan_queue *longer(struct plan_queue *queue, struct plan_queue *other)
{
	return other == NULL || length_of(queue) > length_of(other) ? queue : other;
}

static void make_room(struct worker_plans *own, struct plan_queue *queue, uint64_t rate_bps)
{
	const uint64_t most_bytes = MAX(rate_bps / 8 * BACKLOG_US / SEC, BACKLOG_BYTES_LEAST);

	while (rate_bps != 0 && queue->data.root.backlog > most_bytes)
		fq_shed(&queue->data, own->worker->now_us);
	if (own->packets > packets_max)
		fq_shed(&longer(queue, own->longest)->data, own->worker->now_us);
	own->longest = longer(queue, own->longest);
}

static void hold(struct worker_plans *own, enum direction way, struct plan_queue *queue,
		 uint64_t rate_bps, struct plan_packet packet)
{
	const bool v4 = ip_is_v4(packet.ip);
	const uint32_t host =
		ip_address_hash((way == UP ? ip_source : ip_destination)(packet.ip, v4), v4);
	struct fq_packet *queued = packet_to_queued(packet.m);
	const int64_t now_us = own->worker->now_us;

	if (queue->data.pool == NULL)
		fq_init(&queue->data, own->pool,
			(queue - own->ways[way].by_place) * DIRECTIONS + way,
			&(struct fq_hooks){way == UP ? mark_up : packet_mark_frame, drop, queue});
	if (rate_bps != 0) {
		queue->us_per_byte = (float)cost_us(rate_bps, 1);
		codel_set_target(&queue->data.codel, codel_target_us((double)rate_bps));
		queue->data.codel.reserve_bytes =
			MIN(rate_bps / 8 * RESERVE_US / SEC, packets_max / 2 * FULL_FRAME_BITS / 8);
		queue->data.priority.window_bytes = priority_window_bytes((double)rate_bps);
	}
	*queued = (struct fq_packet){.length = packet.length};
	own->packets++;
	/* To the tree, each host is a subscriber. */
	if (fq_enqueue(&queue->data, queued,
		       fq_key(class_is_marked(ip_traffic_class(packet.ip, v4)), host, 0,
			      packet.flow_hash),
		       now_us)) {
		queue->has_light_packet = true;
		timer_heap_arm(&own->ways[way].timers, &queue->timer, now_us);
	}
	make_room(own, queue, rate_bps);
}

bool plans_admit(struct worker *worker, enum direction way, struct plan_packet packet)
{
	const bool v4 = ip_is_v4(packet.ip);
	struct subscriber *subscriber =
		subscriber_find((way == UP ? ip_source : ip_destination)(packet.ip, v4), v4);
	struct worker_plans *own = &all[worker->index];
	const int64_t now_us = worker->now_us;
	struct plan_queue *queue;
	struct plan *plan;
	uint64_t rate_bps;

	if (subscriber == NULL)
		return true;
	queue = &own->ways[way].by_place[subscriber - subscriber_places];
	plan = &subscriber->plans[way];
	rate_bps = LOAD(plan->rate_bps);
	if (queue->timer.place != 0 ||
	    (rate_bps != 0 && !pace_is_free(pace_busy_until(&plan->pace, now_us, 0), now_us))) {
		hold(own, way, queue, rate_bps, packet);
		return false;
	}
	if (rate_bps != 0)
		pace_book(&plan->pace, now_us, IDLE_CREDIT_US, cost_us(rate_bps, packet.length));
	COUNT(queue->bytes, packet.length);
	return true;
}

/* On a slow plan, a light flow would wait long for even one full packet. So it may borrow one. */
static int64_t due_us(struct plan_queue *queue, const struct plan *plan, int64_t now_us)
{
	const uint64_t rate_bps = LOAD(plan->rate_bps);
	const double loan_us = queue->has_light_packet ? cost_us(rate_bps, FQ_QUANTUM) : 0;

	return rate_bps != 0
		       ? (int64_t)(pace_busy_until(&plan->pace, now_us, CATCH_UP_US) - loan_us)
		       : now_us;
}

/* Returns how many it has filled in. */
static unsigned int release(struct worker_plans *own, struct plan_queue *queue, struct plan *plan,
			    struct rte_mbuf **ready, unsigned int most)
{
	const int64_t now_us = own->worker->now_us;
	struct fq_packet *queued;
	unsigned int count = 0;

	while (count < most && pace_is_free((double)due_us(queue, plan, now_us), now_us) &&
	       (queued = fq_dequeue(&queue->data, now_us)) != NULL) {
		pace_book(&plan->pace, now_us, CATCH_UP_US,
			  cost_us(LOAD(plan->rate_bps), queued->length));
		own->packets--;
		queue->has_light_packet = false;
		COUNT(queue->bytes, queued->length);
		STORE(queue->delay_us,
		      (15 * queue->delay_us + (uint32_t)(now_us - queued->queued_us)) / 16);
		ready[count++] = packet_from_queued(queued);
	}
	return count;
}

unsigned int plans_take_ready(struct worker *worker, enum direction way, struct rte_mbuf **ready)
{
	struct worker_plans *own = &all[worker->index];
	struct plan_queues *queues = &own->ways[way];
	struct heap_timer *timer;
	unsigned int count = 0;

	while (count < SHORT_BURST &&
	       (timer = timer_heap_take(&queues->timers, worker->now_us)) != NULL) {
		struct plan_queue *queue = (struct plan_queue *)timer;
		struct plan *plan = &subscriber_places[queue - queues->by_place].plans[way];

		count += release(own, queue, plan, ready + count, SHORT_BURST - count);
		if (queue->data.codel.packets > 0)
			timer_heap_arm(
				&queues->timers, timer,
				MAX(due_us(queue, plan, worker->now_us), worker->now_us + 1));
		else
			STORE(queue->delay_us, 0);
	}
	return count;
}

int64_t plans_deadline(const struct worker *worker, enum direction way)
{
	return timer_heap_first_us(&all[worker->index].ways[way].timers);
}

struct traffic_use plans_use(uint32_t place, enum direction way)
{
	struct traffic_use use = {0};

	for (unsigned int w = 0; w < worker_count; w++) {
		const struct plan_queue *queue = &all[w].ways[way].by_place[place];

		use.bytes += LOAD(queue->bytes);
		use.drops += LOAD(queue->drops);
		use.delay_us = MAX(use.delay_us, LOAD(queue->delay_us));
	}
	return use;
}
