/* A simulated thread: a coroutine that runs, in no time at all, until it waits. */
#pragma once

#include "tools/lab/simulator/world/clock.h"

struct process;

struct thread {
	struct process *process;
	struct thread *next; /* in its process */
	void *(*run)(void *argument);
	void *argument;
	bool ended;
	int64_t frozen_until_us;
	struct sim_timer timeout, wakeup;
	int64_t polled_us;
	unsigned int polls; /* at that instant */
	void *context[5];   /* for __builtin_setjmp() */
	void *stack;        /* NULL until it first runs */
};

/* The one that is running, or NULL. */
extern struct thread *this_thread;

struct thread *thread_create(struct process *process, void *(*run)(void *), void *argument);

/* Returns at the deadline, or soon after thread_wake(). */
void thread_wait(int64_t deadline_us);
void thread_wake(struct thread *thread);

/* Call it for each look at descriptors. It lets time pass for a thread that never waits. */
void thread_note_poll(void);
