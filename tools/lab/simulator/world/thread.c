#include "tools/lab/simulator/world/thread.h"

#include <ucontext.h>

/* Linux's timer slack. A thread that is woken from idle takes about as long to run. */
static const int64_t latency_us = 50;

struct thread *this_thread;

/* swapcontext() makes a system call, so only a thread's first entry uses that family. */
static void *scheduler[5];

static __attribute__((noinline)) void jump(void **context)
{
	__builtin_longjmp(context, 1);
}

static void thread_main(void)
{
	this_thread->run(this_thread->argument);
	this_thread->ended = true;
	jump(scheduler);
}

static __attribute__((noinline)) void enter_first(struct thread *thread)
{
	const size_t stack_size = 2 << 20;
	ucontext_t context;

	getcontext(&context);
	thread->stack = xcalloc(1, stack_size);
	context.uc_stack = (stack_t){.ss_sp = thread->stack, .ss_size = stack_size};
	context.uc_link = NULL;
	makecontext(&context, thread_main, 0);
	setcontext(&context);
}

static void resume(struct thread *thread)
{
	if (thread->ended)
		return;
	if (thread->frozen_until_us > sim_now_us) {
		sim_timer_set(&thread->timeout, thread->frozen_until_us);
		return;
	}
	this_thread = thread;
	if (__builtin_setjmp(scheduler) != 0)
		this_thread = NULL;
	else if (this_thread->stack == NULL)
		enter_first(this_thread);
	else
		jump(this_thread->context);
}

static void time_out(struct sim_timer *timer)
{
	resume(CONTAINER_OF(timer, struct thread, timeout));
}

static void wake_up(struct sim_timer *timer)
{
	resume(CONTAINER_OF(timer, struct thread, wakeup));
}

struct thread *thread_create(struct process *process, void *(*run)(void *), void *argument)
{
	struct thread *thread = xcalloc(1, sizeof(*thread));

	*thread = (struct thread){.process = process,
				  .run = run,
				  .argument = argument,
				  .timeout = {time_out},
				  .wakeup = {wake_up}};
	thread_wake(thread);
	return thread;
}

void thread_wait(int64_t deadline_us)
{
	sim_timer_set(&this_thread->timeout, deadline_us + latency_us);
	if (__builtin_setjmp(this_thread->context) == 0)
		jump(scheduler);
}

void thread_wake(struct thread *thread)
{
	if (thread != NULL && !thread->wakeup.is_queued)
		sim_timer_set(&thread->wakeup, sim_now_us + latency_us);
}

void thread_note_poll(void)
{
	if (this_thread->polled_us != sim_now_us)
		this_thread->polls = 0;
	this_thread->polled_us = sim_now_us;
	if (++this_thread->polls > 16)
		thread_wait(sim_now_us);
}
