/* A simulated process: a private copy of a plane's module, and so of its globals. */
#pragma once

#include "common/base/log.h"
#include "tools/lab/simulator/world/thread.h"

#include <sys/epoll.h>
#include <sys/select.h>

struct machine;

/* Stands for an eventfd, an epoll set, or anything else that can be readable. */
struct descriptor {
	int number;
	uint64_t count; /* it is readable unless this is 0 */
	struct thread *waiter;
	struct descriptor *epoll; /* the set that it is in, or NULL */
	struct epoll_event event;
	struct descriptor *next; /* in its process */
};

struct process {
	struct machine *machine;
	const char *name, *config_file;
	int (*main)(int argc, char **argv);
	bool running;
	struct process *peer; /* the machine's other plane, or NULL */
	struct thread *threads;
	struct descriptor *descriptors;
	struct descriptor *signals; /* its count has a bit for each pending signal */

	/* The planes' channel is real. These are its sockets, and whether one may be readable. */
	fd_set sockets;
	bool sockets_changed;

	int64_t heap_blocks, heap_bytes;
	unsigned int (*count_buffers)(void); /* the packet buffers in use; may be NULL */
};

/* What a module exports: its main(). */
int simulated_main(int argc, char **argv) __attribute__((visibility("default")));

/* Runs the module with `-c config_file`. NULL on failure. */
struct process *process_start(struct machine *machine, const char *name, const char *module,
			      const char *config_file, struct error *error);
struct thread *process_add_thread(struct process *process, void *(*run)(void *), void *argument);

/* SIGKILL ends it at once. */
void process_signal(struct process *process, int number);

/* Stops its threads for a while, as a busy processor would. */
void process_freeze(struct process *process, int64_t until_us);

/* Makes the process and its peer look at their real sockets again. */
void process_note_socket_change(struct process *process);

struct descriptor *descriptor_create(struct process *process);

/* NULL for a real descriptor. */
struct descriptor *descriptor_find(const struct process *process, int number);

/* Adds to the count, and wakes whoever waits for that. It may be NULL. */
void descriptor_signal(struct descriptor *descriptor, uint64_t count);
