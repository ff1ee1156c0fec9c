/* The clock, threads, and the ways in which a thread waits and is woken. */
#include "tools/lab/simulator/node/wrap.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

WRAP(clock_gettime);
int wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
	const int64_t now_us = sim_now_us + this_machine()->clock_offset_us;

	*time = (struct timespec){now_us / SEC, now_us % SEC * 1000};
	return 0;
}

WRAP(usleep);
int wrap_usleep(useconds_t duration_us)
{
	for (const int64_t end_us = sim_now_us + duration_us; sim_now_us < end_us;)
		thread_wait(end_us);
	return 0;
}

/* A pthread_t is the thread's place in its process's list, counted from the end. */
static size_t threads_from(const struct thread *thread)
{
	size_t count = 0;

	for (; thread != NULL; thread = thread->next)
		count++;
	return count;
}

WRAP(pthread_create);
int wrap_pthread_create(pthread_t *id, const pthread_attr_t *attributes, void *(*run)(void *),
			void *argument)
{
	*id = threads_from(process_add_thread(this_process(), run, argument));
	return 0;
}

WRAP(pthread_join);
int wrap_pthread_join(pthread_t id, void **result)
{
	const struct thread *thread = this_process()->threads;

	while (threads_from(thread) != id)
		thread = thread->next;
	while (!thread->ended)
		wrap_usleep(MSEC);
	return 0;
}

WRAP(pthread_setname_np);
int wrap_pthread_setname_np(pthread_t id, const char *name)
{
	return 0;
}

WRAP(eventfd);
int wrap_eventfd(unsigned int count, int flags)
{
	return descriptor_create(this_process())->number;
}

WRAP(eventfd_write);
int wrap_eventfd_write(int fd, eventfd_t count)
{
	descriptor_signal(descriptor_find(this_process(), fd), count);
	return 0;
}

WRAP(eventfd_read);
int wrap_eventfd_read(int fd, eventfd_t *count)
{
	struct descriptor *descriptor = descriptor_find(this_process(), fd);

	*count = descriptor->count;
	descriptor->count = 0;
	return *count > 0 ? 0 : -1;
}

static int64_t deadline_of(const struct timespec *timeout)
{
	return timeout != NULL ? sim_now_us + timeout->tv_sec * SEC + timeout->tv_nsec / 1000
			       : NEVER;
}

WRAP(poll);
WRAP(ppoll);

/* A main loop asks its real sockets only after a change to one, which saves system calls. */
static int poll_once(struct pollfd *fds, nfds_t count)
{
	struct process *process = this_process();
	bool is_main_loop = false, socket_is_ready = false;
	int ready = 0;

	for (nfds_t i = 0; i < count; i++)
		is_main_loop |= fds[i].fd == process->signals->number;
	for (struct pollfd *each = fds; each < fds + count; each++) {
		struct descriptor *descriptor = descriptor_find(process, each->fd);

		each->revents = 0;
		if (descriptor != NULL) {
			descriptor->waiter = this_thread;
			each->revents = descriptor->count > 0 ? POLLIN : 0;
		} else if (each->fd >= 0 && (process->sockets_changed || !is_main_loop)) {
			socket_is_ready |= real_poll(each, 1, 0) > 0;
		}
		ready += each->revents != 0;
	}
	if (is_main_loop)
		process->sockets_changed = socket_is_ready;
	return ready;
}

int wrap_ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
	       const sigset_t *mask)
{
	const int64_t deadline_us = deadline_of(timeout);
	int ready;

	thread_note_poll();
	while ((ready = poll_once(fds, count)) == 0 && sim_now_us < deadline_us)
		thread_wait(deadline_us);
	return ready;
}

int wrap_poll(struct pollfd *fds, nfds_t count, int timeout_ms)
{
	const struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};

	return wrap_ppoll(fds, count, timeout_ms >= 0 ? &timeout : NULL, NULL);
}

WRAP(epoll_create1);
int wrap_epoll_create1(int flags)
{
	return descriptor_create(this_process())->number;
}

WRAP(epoll_ctl);
int wrap_epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
	struct descriptor *descriptor = descriptor_find(this_process(), fd);

	if (descriptor == NULL)
		return -1;
	descriptor->epoll = event != NULL ? descriptor_find(this_process(), epoll) : NULL;
	if (event != NULL)
		descriptor->event = *event;
	return 0;
}

static int collect(const struct descriptor *epoll, struct epoll_event *events, int most)
{
	int count = 0;

	for (struct descriptor *each = this_process()->descriptors; each != NULL && count < most;
	     each = each->next) {
		if (each->epoll != epoll || each->count == 0)
			continue;
		events[count++] = each->event;
		if (each->event.events & EPOLLET)
			each->count = 0;
	}
	return count;
}

WRAP(epoll_pwait2);
int wrap_epoll_pwait2(int fd, struct epoll_event *events, int most, const struct timespec *timeout,
		      const sigset_t *mask)
{
	struct descriptor *epoll = descriptor_find(this_process(), fd);
	const int64_t deadline_us = deadline_of(timeout);
	int count;

	thread_note_poll();
	epoll->waiter = this_thread;
	while ((count = collect(epoll, events, most)) == 0 && sim_now_us < deadline_us)
		thread_wait(deadline_us);
	return count;
}
