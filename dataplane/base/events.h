/* What workers leave to the main thread, through one ring. */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"

#define EVENTS_MAX 2048

enum event_kind {
	EVENT_ECHO,    /* one of ours came back */
	EVENT_MISS,    /* packets wait for a path set */
	EVENT_BROKEN,  /* the head of a frame whose next link is down or unknown */
	EVENT_CONTROL, /* a control frame */
	EVENT_TUNNEL,  /* a handshake, or news of a tunnel's peer */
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

/* Wakes the main thread if the worker has posted anything urgent. */
void events_flush(const struct worker *worker);

/* For the main thread: a descriptor that is readable when events wait, and the events. */
int events_fd(void);
void events_acknowledge(void);
bool events_next(struct event *event);
