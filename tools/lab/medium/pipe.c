#include "tools/lab/medium/pipe.h"

#include <math.h>
#include <stdlib.h>

/* What a pipe holds at most, queued or under way. */
static const size_t held_bytes_max = 64 << 20;

/* A flat list, in which each duration is followed by its value. */
static struct schedule read_schedule(struct field list)
{
	const size_t count = field_array(list, 2 << 20) / 2;
	struct schedule_step *steps = xcalloc(count, sizeof(*steps));

	for (size_t i = 0; i < count; i++) {
		steps[i].duration_us =
			MAX(json_integer_value(json_array_get(list.value, 2 * i)), 1);
		steps[i].value = json_number_value(json_array_get(list.value, 2 * i + 1));
	}
	return (struct schedule){steps, count};
}

static void free_schedules(const struct medium_settings *settings)
{
	free((void *)settings->capacity_bps.steps);
	free((void *)settings->cross_traffic_bps.steps);
	free((void *)settings->dropouts.steps);
	free((void *)settings->added_delay_us.steps);
}

static bool carries_something(const struct schedule *capacity)
{
	for (size_t i = 0; i < capacity->count; i++)
		if (capacity->steps[i].value > 0)
			return true;
	return false;
}

void pipe_configure(struct pipe *pipe, struct field given, int64_t now_us)
{
	const struct medium_settings settings = {
		.capacity_bps = read_schedule(field_member(given, "steps")),
		.queue_bytes = field_number(field_member(given, "queue_bytes"), 0, 1e15, 0),
		.cross_traffic_bps = read_schedule(field_member(given, "cross_traffic")),
		.dropouts = read_schedule(field_member(given, "dropouts")),
		.added_delay_us = read_schedule(field_member(given, "added_delay_us")),
		.delay_us = field_integer(field_member(given, "delay_us"), 0, 60 * SEC, 0),
		.jitter_us = field_integer(field_member(given, "jitter_us"), 0, 60 * SEC, 0),
		.bunch_us = field_integer(field_member(given, "bunch_us"), 0, 60 * SEC, 0),
		.loss = field_number(field_member(given, "loss"), 0, 1, 0),
		.loss_burst = field_number(field_member(given, "loss_burst"), 1, 1e6, 0),
		.seed = field_integer(field_member(given, "seed"), 0, INT64_MAX, 0),
	};

	if (settings.capacity_bps.count + settings.cross_traffic_bps.count > 0 &&
	    !carries_something(&settings.capacity_bps))
		field_fail(field_member(given, "steps"), "has no rate above 0");
	if (given.document->failed) {
		free_schedules(&settings);
		return;
	}
	medium_run_cross_traffic(&pipe->medium, now_us);
	free_schedules(&pipe->medium.settings);
	medium_configure(&pipe->medium, &settings, now_us);
}

void pipe_join(struct pipe *pipe, struct sector *sector)
{
	pipe->sector = sector;
	pipe->next_in_sector = sector->first;
	sector->first = pipe;
}

static void launch(struct pipe *pipe, struct frame *frame, int64_t arrival_us)
{
	pipe->lost += arrival_us == MEDIUM_LOST;
	pipe->overflowed += arrival_us == MEDIUM_OVERFLOW;
	if (arrival_us < 0) {
		frame_destroy(frame);
		return;
	}
	frame->due_us = arrival_us;
	frame_queue_add(&pipe->flying, frame);
}

static struct pipe *least_served(const struct sector *sector)
{
	struct pipe *least = NULL;

	for (struct pipe *pipe = sector->first; pipe != NULL; pipe = pipe->next_in_sector)
		if (pipe->waiting.count > 0 &&
		    (least == NULL || pipe->airtime_us < least->airtime_us))
			least = pipe;
	return least;
}

/* Start-time fair queueing, with airtime in the place of bytes. */
static void run_sector(struct sector *sector, int64_t now_us)
{
	struct pipe *pipe;

	while (sector->free_us <= (double)now_us && (pipe = least_served(sector)) != NULL) {
		struct frame *frame = frame_queue_take(&pipe->waiting);
		const double start_us = MAX(sector->free_us, (double)frame->due_us);
		const double airtime_us = 8.0 * frame->length * SEC /
					  medium_capacity_bps(&pipe->medium, (int64_t)start_us);

		sector->free_us = start_us + airtime_us;
		sector->airtime_us = pipe->airtime_us;
		pipe->airtime_us += airtime_us;
		launch(pipe, frame,
		       medium_propagate(&pipe->medium, (int64_t)ceil(sector->free_us)));
	}
}

void pipe_send(struct pipe *pipe, int64_t now_us, struct frame *frame)
{
	pipe->offered_bytes += frame->length;
	if (pipe->sector != NULL)
		run_sector(pipe->sector, now_us);
	if (pipe->flying.bytes + pipe->waiting.bytes >= held_bytes_max ||
	    (double)pipe->waiting.bytes > pipe->medium.settings.queue_bytes) {
		launch(pipe, frame, MEDIUM_OVERFLOW);
	} else if (pipe->sector == NULL) {
		launch(pipe, frame, medium_send(&pipe->medium, now_us, frame->length));
	} else {
		/* Airtime that an idle pipe has left to others is not saved up. */
		pipe->airtime_us = MAX(pipe->airtime_us, pipe->sector->airtime_us);
		frame->due_us = now_us;
		frame_queue_add(&pipe->waiting, frame);
	}
}

struct frame *pipe_receive(struct pipe *pipe, int64_t now_us)
{
	if (pipe->sector != NULL)
		run_sector(pipe->sector, now_us);
	if (pipe->flying.head == NULL || pipe->flying.head->due_us > now_us)
		return NULL;
	return frame_queue_take(&pipe->flying);
}

json_t *pipe_counters(struct pipe *pipe, int64_t now_us)
{
	medium_run_cross_traffic(&pipe->medium, now_us);
	return json_pack("{sI sI sI sI}", "bytes", pipe->offered_bytes, "lost", pipe->lost,
			 "overflowed", pipe->overflowed, "cross_traffic_bytes",
			 pipe->medium.cross_traffic_bytes);
}

int64_t pipe_due_us(const struct pipe *pipe)
{
	const int64_t arrival_us = pipe->flying.head != NULL ? pipe->flying.head->due_us : NEVER;

	return pipe->waiting.count > 0 ? MIN(arrival_us, (int64_t)ceil(pipe->sector->free_us))
				       : arrival_us;
}
