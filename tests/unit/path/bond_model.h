/*
 * One bonded flow in virtual time: a TCP-like or a steady source, both ends of the bond, and paths
 * that each have a CoDel queue, a rate, a delay and faults.
 */
#pragma once

#include "common/path/bond.h"
#include "common/path/reorder.h"
#include "tests/unit/base/unit.h"

#include <endian.h>

#define STEP_US 100
#define PACKET_BYTES 1500
#define LINE_SIZE 32768

struct model_path {
	double mbps, delay_ms, loss;
	double jitter_ms;
	double dies_s;      /* 0: never */
	double wander;      /* every second or two the rate falls by up to this share */
	double pause_ms;    /* likewise, it delivers nothing for up to this long */
	double claims_mbps; /* 0: the truth */
};

struct model_packet {
	union {
		struct fq_packet queued;
		struct bond_packet bonded;
		struct reorder_packet held;
	};
	struct wire_bond header;
	uint64_t serial;
	int64_t made_us;
};

/* Things in order, each due at some time. */
struct line {
	uint32_t first, end;
	struct line_item {
		int64_t due_us;
		void *thing;
		uint64_t value;
	} items[LINE_SIZE];
};

struct model_link {
	struct fq_codel queue;
	struct line flight;
	double busy_us, mbps;
	int64_t changes_us, paused_us;
};

struct model {
	const struct model_path *paths;
	unsigned int count;
	bool plain;         /* the flow is not bonded, and takes the first path */
	double steady_mbps; /* 0: the source is CUBIC */
	double outside_ms;  /* of the round trip, besides the mesh's */
	uint64_t random;
	int64_t now_us;

	struct bond bond;
	struct reorder reorder;
	struct model_link links[BOND_STRANDS];
	struct line reports, acks;

	uint64_t made, acked, recovered;
	double window, peak_window, least_trip_us;
	int64_t cut_us, acked_us;

	uint64_t delivered, last_serial, late;
	int64_t delivered_us, longest_gap_us;
};

static inline void line_add(struct line *line, struct line_item item)
{
	assert_true(line->end - line->first < LINE_SIZE);
	line->items[line->end++ % LINE_SIZE] = item;
}

static inline struct line_item *line_take(struct line *line, int64_t now_us)
{
	if (line->first == line->end || line->items[line->first % LINE_SIZE].due_us > now_us)
		return NULL;
	return &line->items[line->first++ % LINE_SIZE];
}

static inline bool model_mark(struct fq_packet *packet)
{
	(void)packet;
	return false;
}

static inline void model_drop(void *context, struct fq_packet *packet, enum drop reason)
{
	(void)context;
	(void)reason;
	free(packet);
}

static inline struct model *model_create(const struct model_path *paths, unsigned int count,
					 uint64_t seed)
{
	const struct fq_hooks hooks = {model_mark, model_drop};
	struct model *model = xcalloc(1, sizeof(*model));

	model->paths = paths;
	model->count = count;
	model->random = seed;
	model->now_us = model->acked_us = (int64_t)UINT32_MAX - 2 * SEC;
	model->window = 10;
	model->least_trip_us = INFINITY;
	bond_init(&model->bond, 1, -below(&model->random, 50000), &hooks,
		  (struct bond_limits){1024, 80 * MSEC}, model->now_us);
	for (unsigned int i = 0; i < count; i++) {
		fq_init(&model->links[i].queue, &hooks, 1024);
		fq_set_target(&model->links[i].queue, MAX(fq_target_us(paths[i].mbps * 1e6),
							  (int64_t)(paths[i].pause_ms * MSEC / 4)));
		bond_set_strand(&model->bond, i, 1e6 * (paths[i].claims_mbps ?: paths[i].mbps),
				model->now_us);
	}
	return model;
}

static inline double model_seconds(const struct model *model)
{
	return (double)(model->now_us - UINT32_MAX) / SEC + 2;
}

static inline void model_deliver(struct model *model, struct model_packet *packet)
{
	const double back_us = (model->paths[0].delay_ms + model->outside_ms) * MSEC;

	assert_true(packet->serial > model->last_serial);
	model->last_serial = packet->serial;
	if (model->delivered++ > 0)
		model->longest_gap_us =
			MAX(model->longest_gap_us, model->now_us - model->delivered_us);
	model->delivered_us = model->now_us;
	model->least_trip_us =
		MIN(model->least_trip_us, (double)(model->now_us - packet->made_us) + back_us);
	if (model->steady_mbps == 0)
		line_add(&model->acks, (struct line_item){model->now_us + (int64_t)back_us, NULL,
							  packet->serial});
	free(packet);
}

static inline void cubic_cut(struct model *model)
{
	model->peak_window = model->window * (model->window < model->peak_window ? 0.85 : 1);
	model->window = MAX(0.7 * model->window, 2);
	model->cut_us = model->now_us;
	model->recovered = model->made;
}

/* RFC 9438. It sends nothing again, since only the rate matters. */
static inline void cubic_ack(struct model *model, uint64_t serial)
{
	const double since_s = (double)(model->now_us - model->cut_us) / SEC;
	const double cubic =
		model->peak_window + 0.4 * pow(since_s - cbrt(model->peak_window * 0.3 / 0.4), 3);

	if (serial <= model->acked)
		return;
	if (serial > model->acked + 1 && model->acked >= model->recovered)
		cubic_cut(model);
	else if (model->peak_window == 0)
		model->window++;
	else
		model->window +=
			CLAMP(cubic - model->window, 0.53, model->window / 2) / model->window;
	model->acked = serial;
	model->acked_us = model->now_us;
}

static inline bool model_may_make(const struct model *model)
{
	if (model->steady_mbps > 0)
		return (double)model->made <
		       model_seconds(model) * model->steady_mbps * 1e6 / 8 / PACKET_BYTES;
	return (double)(model->made - model->acked) < model->window;
}

static inline void model_send(struct model *model, struct model_packet *packet,
			      const struct wire_bond *header)
{
	packet->header = *header;
	fq_enqueue(&model->links[bond_strand_of(header)].queue, &packet->queued, 0, model->now_us);
}

static inline struct model_packet *model_copy(const struct model_packet *packet)
{
	return memcpy(xcalloc(1, sizeof(*packet)), packet, sizeof(*packet));
}

static inline void model_source(struct model *model)
{
	struct bond_departure next;
	struct line_item *item;
	int64_t due_us = NEVER;

	while ((item = line_take(&model->acks, model->now_us)) != NULL)
		cubic_ack(model, item->value);
	if (model->now_us - model->acked_us > SEC) {
		cubic_cut(model);
		model->acked = model->made;
		model->acked_us = model->now_us;
	}
	while ((item = line_take(&model->reports, model->now_us)) != NULL) {
		bond_take_report(&model->bond, item->thing, item->value, model->now_us);
		free(item->thing);
	}
	while (model_may_make(model)) {
		struct model_packet *packet = xcalloc(1, sizeof(*packet));

		*packet = (struct model_packet){.queued.length = PACKET_BYTES,
						.serial = ++model->made,
						.made_us = model->now_us};
		if (model->plain)
			model_send(model, packet, &(struct wire_bond){0});
		else
			bond_enqueue(&model->bond, &packet->bonded, model->now_us);
	}
	while (bond_dequeue(&model->bond, &next, model->now_us, &due_us)) {
		struct model_packet *packet = (struct model_packet *)next.packet;

		if (next.wants_spare)
			bond_keep_spare(&model->bond, &model_copy(packet)->bonded, &next.header,
					model->now_us);
		if (next.with_trial)
			model_send(model, model_copy(packet), &next.trial);
		model_send(model, packet, &next.header);
	}
}

static inline void model_carry(struct model *model, unsigned int index)
{
	const struct model_path *path = &model->paths[index];
	struct model_link *link = &model->links[index];
	const bool dead = path->dies_s > 0 && model_seconds(model) > path->dies_s;
	struct fq_packet *packet;

	if (model->now_us >= link->changes_us) {
		/* Its own generator, so that a path behaves alike whatever crosses it. */
		uint64_t random = (uint64_t)link->changes_us + (uint64_t)(path->mbps * 1000);

		link->mbps = path->mbps * (1 - path->wander * random_unit(&random));
		link->paused_us =
			model->now_us + (int64_t)(path->pause_ms * MSEC * random_unit(&random));
		link->changes_us = model->now_us + SEC + below(&random, SEC);
	}
	link->busy_us = MAX(link->busy_us, (double)MAX(model->now_us - STEP_US, link->paused_us));
	while (link->busy_us < (double)model->now_us &&
	       (packet = fq_dequeue(&link->queue, model->now_us)) != NULL) {
		const double delay_ms =
			path->delay_ms + path->jitter_ms * random_unit(&model->random);

		link->busy_us += 8 * PACKET_BYTES / link->mbps;
		if (dead || random_unit(&model->random) < path->loss)
			free(packet);
		else
			line_add(&link->flight,
				 (struct line_item){(int64_t)(link->busy_us + delay_ms * MSEC),
						    packet});
	}
}

static inline void model_receive(struct model *model, unsigned int index)
{
	struct reorder_packet *held;
	struct line_item *item;

	while ((item = line_take(&model->links[index].flight, model->now_us)) != NULL) {
		struct model_packet *packet = item->thing;

		if (model->plain) {
			model_deliver(model, packet);
		} else if (!reorder_add(&model->reorder, &packet->held, &packet->header,
					model->now_us)) {
			model->late += !(be32toh(packet->header.label_be) & BOND_TRIAL);
			free(packet);
		}
	}
	while ((held = reorder_take(&model->reorder, model->now_us, false)) != NULL) {
		if (held->surplus)
			free(held);
		else
			model_deliver(model, (struct model_packet *)held);
	}
	if (reorder_report_due(&model->reorder) <= model->now_us) {
		void *report = xcalloc(1, BOND_REPORT_MAX);

		line_add(&model->reports,
			 (struct line_item){
				 model->now_us + (int64_t)(model->paths[0].delay_ms * MSEC), report,
				 reorder_report(&model->reorder, 1, report, model->now_us)});
	}
}

/* Returns the rate delivered meanwhile, in Mbit/s. */
static inline double model_run(struct model *model, double seconds)
{
	const int64_t end_us = model->now_us + (int64_t)(seconds * SEC);
	const uint64_t before = model->delivered;

	for (; model->now_us < end_us; model->now_us += STEP_US) {
		model_source(model);
		for (unsigned int i = 0; i < model->count; i++) {
			model_carry(model, i);
			model_receive(model, i);
		}
	}
	return (double)(model->delivered - before) * 8e-6 * PACKET_BYTES / seconds;
}

static inline void model_free(struct model *model)
{
	struct line_item *item;
	void *packet;

	for (unsigned int i = 0; i < model->count; i++) {
		while ((packet = fq_dequeue(&model->links[i].queue, model->now_us)) != NULL)
			free(packet);
		while ((item = line_take(&model->links[i].flight, NEVER)) != NULL)
			free(item->thing);
	}
	while ((item = line_take(&model->reports, NEVER)) != NULL)
		free(item->thing);
	bond_clear(&model->bond);
	while ((packet = reorder_take(&model->reorder, model->now_us, true)) != NULL)
		free(packet);
	free(model);
}
