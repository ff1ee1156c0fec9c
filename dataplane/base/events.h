/* What workers leave to the main thread and the slow one, through a ring for each. */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"

#define EVENTS_MAX 2048
#define SLOW_EVENTS_MAX (EVENTS_MAX / 2)

enum event_kind {
	EVENT_ECHO,    /* one of ours came back */
	EVENT_MISS,    /* packets wait for a path set */
	EVENT_BROKEN,  /* the head of a frame whose next link is down or unknown */
	EVENT_CONTROL, /* a control frame */
	EVENT_TUNNEL,  /* a handshake, or news of a tunnel's peer; for the slow thread */
	EVENT_CAPTURE, /* a copy of a frame */
};

struct event {
	uint8_t kind;
	uint8_t port;
	uint16_t link;
	int64_t time_us; /* when an echo was read */
	union {
		struct rte_mbuf *m;
		struct pathset_key miss;
	};
};

int events_init(struct error *error);

/* Takes the event's mbuf, if it has one. */
void events_post(struct worker *worker, struct event event);

/* Posts a copy of the frame's first `length` bytes. */
void events_post_copy(struct worker *worker, struct event event, unsigned int length);

/* Wakes the threads for which the worker has posted anything urgent. */
void events_flush(const struct worker *worker);

/* For those threads: a descriptor that is readable once they are woken, and their events. */
void events_wake(enum thread_role thread);
int events_fd(enum thread_role thread);
void events_acknowledge(enum thread_role thread);
bool events_next(enum thread_role thread, struct event *event);
