#include "tools/lab/simulator/world/process.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

/* Above any number that the kernel gives out. */
static const int first_descriptor = 1 << 30;

/* The loader shares a file that it has loaded before. A debugger finds the copy by this name. */
static void *load_copy(const char *module, struct error *error)
{
	const int file = open(module, O_RDONLY), copy = memfd_create("braid-plane", 0);
	char name[64];
	void *handle;

	if (file < 0 || copy < 0 || sendfile(copy, file, NULL, INT32_MAX) < 0) {
		error_set(error, "cannot read %s: %s", module, strerror(errno));
		return NULL;
	}
	close(file);
	snprintf(name, sizeof(name), "/proc/%d/fd/%d", getpid(), copy);
	handle = dlopen(name, RTLD_NOW | RTLD_LOCAL);
	if (handle == NULL)
		error_set(error, "cannot load %s: %s", module, dlerror());
	return handle;
}

static void end(struct process *process)
{
	process->running = false;
	for (struct thread *thread = process->threads; thread != NULL; thread = thread->next)
		thread->ended = true;
	for (int fd = 0; fd < FD_SETSIZE; fd++)
		if (FD_ISSET(fd, &process->sockets))
			close(fd);
	process_note_socket_change(process);
}

static void *run_main(void *argument)
{
	struct process *process = argument;
	char *arguments[] = {(char *)process->name, "-c", (char *)process->config_file, NULL};

	optind = 0;
	/* It has logged the cause. */
	if (process->main(ARRAY_SIZE(arguments) - 1, arguments) != EXIT_SUCCESS)
		_exit(EXIT_FAILURE);
	end(process);
	return NULL;
}

struct process *process_start(struct machine *machine, const char *name, const char *module,
			      const char *config_file, struct error *error)
{
	void *handle = load_copy(module, error);
	struct process *process;

	if (handle == NULL)
		return NULL;
	process = xcalloc(1, sizeof(*process));
	*process = (struct process){machine, name, config_file, dlsym(handle, "simulated_main"),
				    .running = true};
	process->signals = descriptor_create(process);
	process_add_thread(process, run_main, process);
	return process;
}

struct thread *process_add_thread(struct process *process, void *(*run)(void *), void *argument)
{
	struct thread *thread = thread_create(process, run, argument);

	thread->next = process->threads;
	process->threads = thread;
	return thread;
}

void process_signal(struct process *process, int number)
{
	if (number == SIGKILL)
		end(process);
	else
		descriptor_signal(process->signals, ~process->signals->count & UINT64_C(1)
										       << number);
}

void process_freeze(struct process *process, int64_t until_us)
{
	for (struct thread *thread = process->threads; thread != NULL; thread = thread->next)
		thread->frozen_until_us = until_us;
}

void process_note_socket_change(struct process *process)
{
	process->sockets_changed = true;
	if (process->peer == NULL)
		return;
	process->peer->sockets_changed = true;
	/* The thread that takes signals is the main one, which also has the channel. */
	thread_wake(process->peer->signals->waiter);
}

struct descriptor *descriptor_create(struct process *process)
{
	struct descriptor *descriptor = xcalloc(1, sizeof(*descriptor));

	descriptor->next = process->descriptors;
	descriptor->number =
		descriptor->next != NULL ? descriptor->next->number + 1 : first_descriptor;
	process->descriptors = descriptor;
	return descriptor;
}

struct descriptor *descriptor_find(const struct process *process, int number)
{
	struct descriptor *descriptor = number >= first_descriptor ? process->descriptors : NULL;

	while (descriptor != NULL && descriptor->number != number)
		descriptor = descriptor->next;
	return descriptor;
}

void descriptor_signal(struct descriptor *descriptor, uint64_t count)
{
	if (descriptor == NULL)
		return;
	descriptor->count += count;
	thread_wake(descriptor->epoll != NULL ? descriptor->epoll->waiter : descriptor->waiter);
}
