#include "dataplane/link/shaper.h"

#include "common/link/load.h"
#include "common/wire/label.h"
#include "common/wire/piece.h"
#include "dataplane/base/pace.h"
#include "dataplane/base/stages.h"
#include "dataplane/link/repair_output.h"

#include <math.h>
#include <sys/queue.h>

/* At exactly the link's rate, a queue that once formed in it would never drain. */
#define RATE_SHARE 0.99

#define CONTROL_QUEUE_MAX 512

/* Control frames, which may go ahead of data for so many microseconds a second. */
struct control_queue {
	struct fq_packet *head, *tail;
	struct budget airtime;
};

static const struct rate_limit control_share = {.per_second = 0.1 * SEC, .burst = 20 * MSEC};

TAILQ_HEAD(link_list, link_queue);

struct link_queue {
	struct link *link;
	TAILQ_ENTRY(link_queue) entry;
	struct link_list *list; /* NULL while it has nothing to send */
	double busy_until_us;   /* when the link will have carried all that it has been given */
	float deficit_us;       /* of the port's time, in this round */
	struct control_queue control;
	int64_t dequeued_us;
	uint32_t delay_us; /* smoothed wait of data */
	uint64_t dropped_bytes;
	uint32_t limit_packets;
	bool drained;

	uint64_t refused_bytes; /* which any worker adds to */

	/* Written by the main thread, from `struct pacing` */
	float us_per_byte __rte_cache_aligned;
	float port_us_per_byte;
	uint32_t sent_limit_bytes;
	int64_t limit_until_us;
	uint32_t queue_target_us, reserve_bytes, priority_bytes;

	struct fq_codel data __rte_cache_aligned;
};

struct shaper {
	bool on;
	float us_per_byte; /* at the port's own rate */

	/* Shared by the workers */
	struct pace pace __rte_cache_aligned;
	bool holds_data; /* until the port has been given the last of it */

	struct worker *worker __rte_cache_aligned;
	uint32_t data_count, control_count, data_limit;
	struct fq_pool *pool;
	struct link_list ready;          /* in the order of their turns */
	struct link_list waiting;        /* for their pace, their limit or a timer of repair */
	int64_t wake_us;                 /* when the first of those may send, or NEVER */
	struct control_queue broadcasts; /* and frames to those who are no neighbours yet */
};

static struct shaper *shapers[PORTS_MAX];

/* 20 ms of full-sized packets */
static unsigned int link_limit(const struct port_config *port)
{
	return CLAMP(port->rate_bps / 50 / FULL_FRAME_BITS, 1024, 8192);
}

static unsigned int port_limit(const struct port_config *port)
{
	return MAX(link_limit(port), tunnel_is_hub(&port->tunnel) ? 4096 : 0);
}

unsigned int shaper_buffers(const struct port_config *port)
{
	return port_limit(port) + CONTROL_QUEUE_MAX;
}

/* LOAD() and STORE() take only integers. */
static float load_float(const float *word)
{
	float value;

	__atomic_load(word, &value, __ATOMIC_RELAXED);
	return value;
}

/* Workers may read the line for every frame, so it is written only for a change. */
static void store_float(float *word, float value) /* NOLINT(readability-non-const-parameter) */
{
	if (*word != value)
		__atomic_store(word, &value, __ATOMIC_RELAXED);
}

bool shaper_is_on(const struct port *port)
{
	return port->is_mesh && LOAD_ACQUIRE(shapers[port->index]->on);
}

unsigned int shaper_backlog(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return port->is_mesh ? LOAD(shaper->data_count) + LOAD(shaper->control_count) : 0;
}

bool shaper_holds_data(unsigned int port)
{
	return shapers[port] != NULL && LOAD(shapers[port]->holds_data);
}

float shaper_airtime_us(const struct link *link, size_t frame_bytes)
{
	return (float)(frame_bytes + port_overhead(&ports[link->port])) *
	       load_float(&link->queue->us_per_byte);
}

unsigned int shaper_packets_before(const struct link *link)
{
	unsigned int packets = link->queue->data.codel.packets;
	const struct link_queue *queue;

	TAILQ_FOREACH(queue, &shapers[link->port]->ready, entry)
		packets += queue != link->queue ? queue->data.codel.packets : 0;
	return packets;
}

static void limit_credit(double *busy_until_us, int64_t now_us, int64_t credit_us)
{
	*busy_until_us = MAX(*busy_until_us, (double)(now_us - credit_us));
}

/* The port's time that the data takes, or infinity if it must queue. */
static __rte_always_inline float bypass_airtime(const struct worker *worker,
						const struct port *port, const struct tally *data)
{
	const struct shaper *shaper = shapers[port->index];
	float airtime_us = 0;

	if (LOAD_ACQUIRE(shaper->holds_data))
		return INFINITY;
	for (const uint16_t *link = data->links; link < data->links + data->count; link++)
		airtime_us += (float)tally_bytes(data, *link, port_overhead(port)) *
			      load_float(&links[*link].bypass_us_per_byte);
	return pace_is_free(pace_busy_until(&shaper->pace, worker->now_us, IDLE_CREDIT_US) +
				    airtime_us,
			    worker->now_us)
		       ? airtime_us
		       : INFINITY;
}

bool shaper_could_bypass(const struct worker *worker, const struct port *port,
			 const struct tally *data)
{
	return bypass_airtime(worker, port, data) < INFINITY;
}

/* Two workers may both find the last of the credit. That is booked too, and so paid back. */
bool shaper_bypass(const struct worker *worker, const struct port *port, const struct tally *data)
{
	const float airtime_us = bypass_airtime(worker, port, data);

	if (airtime_us == INFINITY)
		return false;
	pace_book(&shapers[port->index]->pace, worker->now_us, IDLE_CREDIT_US, airtime_us);
	for (const uint16_t *link = data->links; link < data->links + data->count; link++)
		COUNT(link_worker(worker, *link)->shaped_bytes,
		      tally_bytes(data, *link, port_overhead(port)));
	return true;
}

/* The other workers read the line for every burst, so it is written only for a change. */
static void publish_backlog(struct shaper *shaper)
{
	if (shaper->holds_data != (shaper->data_count > 0))
		STORE_RELEASE(shaper->holds_data, shaper->data_count > 0);
}

static void unlist(struct link_queue *queue)
{
	if (queue->list != NULL)
		TAILQ_REMOVE(queue->list, queue, entry);
	queue->list = NULL;
}

static void move_to_tail(struct link_queue *queue, struct link_list *list)
{
	unlist(queue);
	queue->list = list;
	TAILQ_INSERT_TAIL(list, queue, entry);
}

static void follow_pacing(struct link_queue *queue)
{
	codel_set_target(&queue->data.codel, LOAD(queue->queue_target_us));
	queue->data.codel.reserve_bytes = LOAD(queue->reserve_bytes);
	queue->data.priority.window_bytes = LOAD(queue->priority_bytes);
}

/* It goes first, for a light link's sake, but gains nothing by it: its deficit stays. */
static void make_ready(struct shaper *shaper, struct link_queue *queue, int64_t now_us)
{
	if (queue->list == &shaper->ready)
		return;
	if (queue->list == NULL) {
		follow_pacing(queue);
		limit_credit(&queue->busy_until_us, now_us, IDLE_CREDIT_US);
		if (now_us - queue->dequeued_us > LOAD_MEASURE_US)
			STORE(queue->delay_us, 0);
	}
	unlist(queue);
	queue->list = &shaper->ready;
	TAILQ_INSERT_HEAD(&shaper->ready, queue, entry);
}

void shaper_resume_link(const struct worker *worker, const struct link *link)
{
	make_ready(shapers[link->port], link->queue, worker->now_us);
}

/* Books a frame's time on its link, unless `queue` is NULL. Returns its time on the port. */
static __rte_always_inline float charge(struct shaper *shaper, struct link_queue *queue,
					unsigned int bytes)
{
	const float port_us = (float)bytes * load_float(queue != NULL ? &queue->port_us_per_byte
								      : &shaper->us_per_byte);

	if (queue == NULL)
		return port_us;
	COUNT(link_worker(shaper->worker, queue->link->index)->shaped_bytes, bytes);
	queue->busy_until_us += (float)bytes * load_float(&queue->us_per_byte);
	/* An idle link's echoes must not add up to a debt. */
	if (queue->list == &shaper->ready)
		queue->deficit_us -= port_us;
	return port_us;
}

static void drop(void *context, struct fq_packet *queued, enum drop reason)
{
	struct link_queue *queue = context;
	struct shaper *shaper = shapers[queue->link->port];

	COUNT(shaper->data_count, -1);
	COUNT(queue->dropped_bytes, queued->length);
	worker_drop(shaper->worker, packet_from_queued(queued), reason);
}

static struct link_queue *longest_of(const struct link_list *list, struct link_queue *longest)
{
	struct link_queue *queue;

	TAILQ_FOREACH(queue, list, entry)
		if (queue->data.codel.packets > longest->data.codel.packets)
			longest = queue;
	return longest;
}

/*
 * A frame without a host byte may be from a released node, whose hash names only a flow. So all of
 * those from one source are one subscriber. If it is only to such a node, its subscribers are
 * hosts.
 */
static uint64_t key_of(const struct wire_header *header)
{
	const uint32_t hash = be32toh(header->flow_hash_be), named = hash >> LABEL_FLOW_BITS;
	const uint32_t first = header->source_be * 2 * LABEL_SUBSCRIBERS;

	_Static_assert(LABEL_FLOW_BITS == FQ_FLOW_BITS && LABEL_SUBSCRIBERS == 1U << FQ_HOST_BITS &&
			       2 * LABEL_SUBSCRIBERS << 16 == 1U << FQ_SUBSCRIBER_BITS,
		       "a label fills a key");
	return fq_key(class_is_marked(header->traffic_class),
		      first + (header->host != 0 ? named : LABEL_SUBSCRIBERS),
		      header->host ?: named, hash);
}

/* An acknowledgement takes the place of the one before it, if that has become needless. */
static __rte_noinline bool replace_ack(struct shaper *shaper, struct link_queue *queue,
				       struct rte_mbuf *m)
{
	struct fq_node *flow = fq_waiting(&queue->data, key_of(packet_network(m)));
	struct rte_mbuf *earlier = flow != NULL ? packet_from_queued(flow->flow.tail) : NULL;

	if (earlier == NULL || !(earlier->ol_flags & PACKET_ACK) ||
	    !tcp_ack_supersedes(packet_ack(m), packet_ack(earlier)))
		return false;
	earlier->data_off = m->data_off;
	earlier->ol_flags = m->ol_flags;
	packet_set_length(earlier, m->data_len);
	memcpy(packet_ethernet(earlier), packet_ethernet(m), m->data_len);
	*packet_ack(earlier) = *packet_ack(m);
	fq_resize_last(flow, m->data_len);
	worker_drop(shaper->worker, m, DROP_ack_thinned);
	return true;
}

static void enqueue_data(struct shaper *shaper, struct link_queue *queue, struct rte_mbuf *m)
{
	if (unlikely(m->ol_flags & PACKET_ACK) && replace_ack(shaper, queue, m))
		return;
	if (queue->data.codel.packets == 0)
		make_ready(shaper, queue, shaper->worker->now_us);
	packet_to_queued(m)->length = m->data_len;
	packet_to_queued(m)->continues = piece_is_later(packet_network(m));
	COUNT(shaper->data_count, 1);
	fq_enqueue(&queue->data, packet_to_queued(m), key_of(packet_network(m)),
		   shaper->worker->now_us);
	if (queue->data.codel.packets > queue->limit_packets)
		fq_shed(&queue->data, shaper->worker->now_us);
	else if (unlikely(shaper->data_count > shaper->data_limit))
		fq_shed(&longest_of(&shaper->ready, longest_of(&shaper->waiting, queue))->data,
			shaper->worker->now_us);
}

static void enqueue_control(struct shaper *shaper, struct link_queue *queue, struct rte_mbuf *m)
{
	struct control_queue *control = queue != NULL ? &queue->control : &shaper->broadcasts;
	struct fq_packet *queued = packet_to_queued(m);

	if (shaper->control_count == CONTROL_QUEUE_MAX) {
		worker_drop(shaper->worker, m, DROP_queue_full);
		return;
	}
	COUNT(shaper->control_count, 1);
	*queued = (struct fq_packet){.length = m->data_len};
	*(control->head == NULL ? &control->head : &control->tail->next) = queued;
	control->tail = queued;
	if (queue != NULL)
		make_ready(shaper, queue, shaper->worker->now_us);
}

const struct fq_pool *shaper_flood(const struct worker *worker, const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return unlikely(fq_is_flooded(shaper->pool, worker->now_us)) &&
			       LOAD(shaper->data_count) > link_limit(port->config) / 2
		       ? shaper->pool
		       : NULL;
}

void shaper_drop_refused(struct worker *worker, struct rte_mbuf **frames, unsigned int count,
			 struct tally *tally)
{
	for (const uint16_t *link = tally->links; link < tally->links + tally->count; link++) {
		const uint32_t bytes = tally_bytes(tally, *link, 0);

		COUNT(link_worker(worker, *link)->offered_bytes, bytes);
		__atomic_fetch_add(&links[*link].queue->refused_bytes, bytes, __ATOMIC_RELAXED);
	}
	tally_clear(tally);
	COUNT(worker->drops[DROP_queue_full], count);
	/* All are this pool's, and none is shared or chained, so none needs looking at. */
	rte_mempool_put_bulk(packet_pool, (void **)frames, count);
}

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count)
{
	struct shaper *shaper = shapers[port->index];
	const int64_t now_us = worker->now_us;

	shaper->worker = worker;
	if (shaper_backlog(port) == 0)
		pace_book(&shaper->pace, now_us, IDLE_CREDIT_US, 0);
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[i];
		struct link_queue *queue = links[packet_link(m)].queue;

		if (likely(packet_class(m) == CLASS_DATA)) {
			enqueue_data(shaper, queue, m);
		} else if (packet_class(m) == CLASS_CONTROL) {
			enqueue_control(shaper, queue, m);
		} else {
			pace_book(&shaper->pace, now_us, CATCH_UP_US,
				  charge(shaper, queue, m->data_len + port_overhead(port)));
			port_transmit(worker, port, &m, 1, m->data_len);
		}
	}
	publish_backlog(shaper);
}

static struct rte_mbuf *take_control(struct shaper *shaper, struct control_queue *control)
{
	struct fq_packet *queued = control->head;

	if (queued == NULL)
		return NULL;
	control->head = queued->next;
	COUNT(shaper->control_count, -1);
	return packet_from_queued(queued);
}

static bool control_goes_first(struct control_queue *control, const float *us_per_byte,
			       int64_t now_us)
{
	return unlikely(control->head != NULL) &&
	       budget_take(&control->airtime, now_us,
			   MIN((float)control->head->length * load_float(us_per_byte),
			       control_share.burst),
			   control_share);
}

/* Whether the link has its fill of bytes in flight. */
static bool is_at_limit(const struct worker *worker, const struct link_queue *queue)
{
	return unlikely(LOAD_ACQUIRE(queue->limit_until_us) > worker->now_us) &&
	       (int32_t)(LOAD(queue->sent_limit_bytes) - LINK_TOTAL(queue->link, shaped_bytes)) <=
		       0;
}

static struct rte_mbuf *take_data(struct shaper *shaper, struct link_queue *queue)
{
	const int64_t now_us = shaper->worker->now_us;
	struct fq_packet *queued;

	queued = is_at_limit(shaper->worker, queue) ? NULL : fq_dequeue(&queue->data, now_us);
	if (queued == NULL)
		return NULL;
	COUNT(shaper->data_count, -1);
	queue->dequeued_us = now_us;
	STORE(queue->delay_us,
	      (15 * queue->delay_us + (uint32_t)(now_us - queued->queued_us)) / 16);
	return packet_from_queued(queued);
}

static struct rte_mbuf *next_on_link(struct shaper *shaper, struct link_queue *queue)
{
	struct repair_sender *sender = LOAD_ACQUIRE(queue->link->repair_sender);
	struct worker *worker = shaper->worker;
	struct rte_mbuf *m;

	if (control_goes_first(&queue->control, &queue->us_per_byte, worker->now_us))
		return take_control(shaper, &queue->control);
	if (unlikely(sender != NULL) && (m = repair_resend_frame(queue->link, sender)) != NULL)
		return m;
	m = take_data(shaper, queue);
	if (m == NULL && queue->control.head == NULL && sender != NULL)
		return repair_tail_frame(worker, queue->link, sender);
	if (m == NULL)
		return take_control(shaper, &queue->control);
	if (unlikely(sender != NULL))
		repair_number(sender, packet_network(m), m->data_len - sizeof(struct ethernet),
			      worker->now_us);
	return m;
}

/* Takes a link out of the turns until it may have something to send. */
static void set_aside(struct shaper *shaper, struct link_queue *queue)
{
	const struct repair_sender *sender = LOAD_ACQUIRE(queue->link->repair_sender);
	int64_t due_us = sender != NULL ? repair_sender_deadline(sender) : NEVER;

	if (queue->control.head != NULL)
		due_us = 0;
	if (queue->data.codel.packets > 0)
		due_us = MIN(due_us,
			     is_at_limit(shaper->worker, queue) ? LOAD(queue->limit_until_us) : 0);
	if (due_us == NEVER) {
		unlist(queue);
		return;
	}
	move_to_tail(queue, &shaper->waiting);
	shaper->wake_us = MIN(shaper->wake_us, MAX(due_us, (int64_t)queue->busy_until_us));
}

struct burst {
	struct rte_mbuf *frames[2 * BURST];
	unsigned int count, overhead;
	uint32_t bytes;
	double busy_until_us; /* the port's, with these frames */
};

static bool has_room(const struct shaper *shaper, const struct burst *burst)
{
	return burst->count < ARRAY_SIZE(burst->frames) &&
	       pace_is_free(burst->busy_until_us, shaper->worker->now_us);
}

static __rte_always_inline void add_frame(struct shaper *shaper, struct link_queue *queue,
					  struct burst *burst, struct rte_mbuf *m)
{
	burst->busy_until_us += charge(shaper, queue, m->data_len + burst->overhead);
	burst->bytes += m->data_len;
	burst->frames[burst->count++] = m;
}

/* The link sends until its deficit, its pace or its queue runs out. */
static void take_turn(struct shaper *shaper, struct link_queue *queue, struct burst *burst)
{
	const int64_t now_us = shaper->worker->now_us;
	struct rte_mbuf *m;

	if (queue->deficit_us <= 0) {
		queue->deficit_us += FULL_FRAME_BITS / 8.0F * load_float(&shaper->us_per_byte);
		move_to_tail(queue, &shaper->ready);
		return;
	}
	limit_credit(&queue->busy_until_us, now_us, CATCH_UP_US);
	follow_pacing(queue);
	do {
		m = pace_is_free(queue->busy_until_us, now_us) ? next_on_link(shaper, queue) : NULL;
		if (m != NULL)
			add_frame(shaper, queue, burst, m);
	} while (m != NULL && queue->deficit_us > 0 && has_room(shaper, burst));
	if (m == NULL || (queue->data.codel.packets == 0 && queue->control.head == NULL &&
			  LOAD(queue->link->repair_sender) == NULL))
		set_aside(shaper, queue);
}

static void fill(struct shaper *shaper, struct burst *burst)
{
	struct control_queue *broadcasts = &shaper->broadcasts;

	while (has_room(shaper, burst)) {
		struct link_queue *queue = TAILQ_FIRST(&shaper->ready);

		if (!control_goes_first(broadcasts, &shaper->us_per_byte, shaper->worker->now_us) &&
		    queue != NULL)
			take_turn(shaper, queue, burst);
		else if (broadcasts->head != NULL)
			add_frame(shaper, NULL, burst, take_control(shaper, broadcasts));
		else
			break;
	}
}

static __rte_noinline int64_t send_due(struct worker *worker, struct port *port)
{
	struct shaper *shaper = shapers[port->index];
	const int64_t now_us = worker->now_us;
	const double begin_us = pace_busy_until(&shaper->pace, now_us, CATCH_UP_US);
	struct burst burst;

	stage_enter(worker, STAGE_queue);
	burst.count = burst.bytes = 0;
	burst.overhead = port_overhead(port);
	shaper->worker = worker;
	burst.busy_until_us = begin_us;
	if (now_us + SEND_AHEAD_US > shaper->wake_us) {
		shaper->wake_us = NEVER;
		while (!TAILQ_EMPTY(&shaper->waiting))
			make_ready(shaper, TAILQ_LAST(&shaper->waiting, link_list), now_us);
	}
	fill(shaper, &burst);
	if (burst.count > 0) {
		pace_book(&shaper->pace, now_us, CATCH_UP_US, burst.busy_until_us - begin_us);
		port_transmit(worker, port, burst.frames, burst.count, burst.bytes);
	}
	publish_backlog(shaper);
	if (TAILQ_EMPTY(&shaper->ready) && shaper->broadcasts.head == NULL)
		return shaper->wake_us;
	return (int64_t)burst.busy_until_us;
}

int64_t shaper_run(struct worker *worker, struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	if (!port->is_mesh ||
	    (TAILQ_EMPTY(&shaper->ready) && shaper->wake_us == NEVER && shaper->control_count == 0))
		return NEVER;
	return send_due(worker, port);
}

void shaper_drain_link(struct worker *worker, const struct link *link)
{
	struct shaper *shaper = shapers[link->port];
	struct link_queue *queue = link->queue;
	struct rte_mbuf *m;

	shaper->worker = worker;
	fq_clear(&queue->data, DROP_no_next_hop);
	while ((m = take_control(shaper, &queue->control)) != NULL)
		worker_drop(worker, m, DROP_no_next_hop);
	unlist(queue);
	publish_backlog(shaper);
	STORE_RELEASE(queue->drained, true);
}

static float us_per_byte(double rate_bps)
{
	return (float)(8.0 * SEC / (RATE_SHARE * rate_bps));
}

void shaper_switch(const struct port *port, bool on)
{
	struct shaper *shaper = shapers[port->index];

	store_float(&shaper->us_per_byte, us_per_byte((double)port_rate(port)));
	if (shaper->on != on)
		STORE_RELEASE(shaper->on, on);
}

static struct shaper *create(const struct port *port)
{
	struct shaper *shaper = xcalloc_lines(sizeof(*shaper));

	shaper->data_limit = port_limit(port->config);
	shaper->pool = fq_pool_create(shaper->data_limit);
	shaper->wake_us = NEVER;
	TAILQ_INIT(&shaper->ready);
	TAILQ_INIT(&shaper->waiting);
	return shaper;
}

void shaper_add_port(const struct port *port)
{
	if (shapers[port->index] == NULL)
		shapers[port->index] = create(port);
	shaper_switch(port, port->rate_bps != 0);
}

void shaper_add_link(struct link *link)
{
	struct link_queue *queue = link->queue = xcalloc_lines(sizeof(*queue));

	queue->link = link;
	queue->limit_packets = link_limit(ports[link->port].config);
	fq_init(&queue->data, shapers[link->port]->pool, link->index,
		&(struct fq_hooks){packet_mark_frame, drop, queue});
}

bool shaper_free_link(struct link *link)
{
	if (!LOAD_ACQUIRE(link->queue->drained))
		return false;
	free(link->queue);
	return true;
}

bool shaper_set_pacing(struct link *link, const struct pacing *pacing)
{
	struct link_queue *queue = link->queue;
	const bool eased = queue->limit_until_us != 0 &&
			   (pacing->limit_until_us == 0 ||
			    (int32_t)(pacing->sent_limit_bytes - queue->sent_limit_bytes) > 0);
	const bool needs_queue = pacing->rate_bps < pacing->ceiling_bps ||
				 pacing->limit_until_us != 0 || pacing->numbers_frames;

	store_float(&queue->us_per_byte, us_per_byte(pacing->rate_bps));
	store_float(&queue->port_us_per_byte,
		    us_per_byte(MAX(pacing->ceiling_bps, pacing->rate_bps)));
	store_float(&link->bypass_us_per_byte, needs_queue ? INFINITY : queue->port_us_per_byte);
	STORE(queue->queue_target_us, codel_target_us(pacing->rate_bps));
	STORE(queue->priority_bytes, priority_window_bytes(pacing->rate_bps));
	STORE(queue->reserve_bytes,
	      (uint32_t)MIN(pacing->reserve_bytes,
			    queue->limit_packets / 2.0 * FULL_FRAME_BITS / 8));
	STORE(queue->sent_limit_bytes, pacing->sent_limit_bytes);
	STORE_RELEASE(queue->limit_until_us, pacing->limit_until_us);
	return eased && LOAD(queue->data.codel.packets) > 0;
}

struct queue_sample shaper_sample(const struct link *link)
{
	const struct link_queue *queue = link->queue;
	const uint32_t packets = LOAD(queue->data.codel.packets);

	return (struct queue_sample){.dropped_bytes = LOAD(queue->dropped_bytes) +
						      LOAD(queue->refused_bytes),
				     .packets = packets,
				     .limit_packets = queue->limit_packets,
				     .delay_us = packets > 0 ? LOAD(queue->delay_us) : 0};
}
