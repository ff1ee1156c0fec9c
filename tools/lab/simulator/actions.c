#include "tools/lab/simulator/actions.h"

#include <signal.h>

static struct machine *machine_of(const struct plan *plan, struct field action)
{
	return &plan->machines[plan_index(action, "machine", plan->machine_count)];
}

static enum plane plane_of(struct field action)
{
	return field_choice(field_required(action, "plane"), plane_names, 0);
}

/* NULL unless it is running. */
static struct process *running(const struct machine *machine, enum plane plane)
{
	struct process *process = machine->planes[plane];

	return process != NULL && process->running ? process : NULL;
}

static void start(struct plan *plan, struct field action)
{
	struct machine *machine = machine_of(plan, action);
	const enum plane plane = plane_of(action);
	struct process *process;

	machine->is_on |= plane == PLANE_DATA;
	if (machine->is_plain || running(machine, plane) != NULL)
		return;
	process = process_start(machine, plane_names[plane], plan->modules[plane],
				machine->config_file, action.document->error);
	action.document->failed |= process == NULL;
	machine->planes[plane] = process;
	if (process != NULL && (process->peer = machine->planes[!plane]) != NULL)
		process->peer->peer = process;
}

static void send_signal(struct plan *plan, struct field action)
{
	struct machine *machine = machine_of(plan, action);
	const enum plane plane = plane_of(action);
	const int number = (int)plan_index(action, "signal", SIGSYS);

	machine->is_on &= plane != PLANE_DATA;
	if (running(machine, plane) != NULL)
		process_signal(machine->planes[plane], number);
}

static void freeze(struct plan *plan, struct field action)
{
	struct process *process = running(machine_of(plan, action), plane_of(action));

	if (process != NULL)
		process_freeze(process, sim_now_us + plan_time_us(action, "for_us"));
}

static void set_faults(struct plan *plan, struct field action)
{
	struct outlet *outlet = &plan->outlets[plan_index(action, "outlet", plan->outlet_count)];

	outlet->loss = field_number(field_member(action, "loss"), 0, 1, 0);
	outlet->duplication = field_number(field_member(action, "duplication"), 0, 1, 0);
	outlet->corruption = field_number(field_member(action, "corruption"), 0, 1, 0);
}

static void set_wire(struct plan *plan, struct field action)
{
	pipe_configure(&plan->wires[plan_index(action, "wire", plan->wire_count)].pipe,
		       field_required(action, "settings"), sim_now_us);
}

static void set_device(struct plan *plan, struct field action)
{
	struct device *device = &plan->devices[plan_index(action, "device", plan->device_count)];

	device->carrier = field_boolean(field_member(action, "carrier"), device->carrier);
	if (field_member(action, "mac").value != NULL)
		device->mac = plan_mac(action);
	descriptor_signal(device->machine->link_news, 1);
}

static void show(struct plan *plan, struct field action)
{
	struct machine *machine = machine_of(plan, action);

	if (running(machine, PLANE_CONTROL) == NULL)
		return;
	json_array_append(machine->questions, action.value);
	process_signal(machine->planes[PLANE_CONTROL], SIGUSR1);
}

static void count_memory(struct plan *plan, struct field action)
{
	const struct machine *machine = machine_of(plan, action);
	json_t *answer = json_object();

	for (enum plane plane = 0; plane < PLANE_COUNT; plane++) {
		const struct process *process = running(machine, plane);

		if (process != NULL)
			json_object_set_new(
				answer, plane_names[plane],
				json_pack("{sI sI si}", "heap_blocks", process->heap_blocks,
					  "heap_bytes", process->heap_bytes, "packet_buffers",
					  process->count_buffers != NULL ? process->count_buffers()
									 : 0));
	}
	json_object_set_new(action.value, "answer", answer);
}

static void count_wire(struct plan *plan, struct field action)
{
	struct wire *wire = &plan->wires[plan_index(action, "wire", plan->wire_count)];

	json_object_set_new(action.value, "answer", pipe_counters(&wire->pipe, sim_now_us));
}

#define ACTIONS(X)     \
	X(start)       \
	X(send_signal) \
	X(freeze) X(set_faults) X(set_wire) X(set_device) X(show) X(count_memory) X(count_wire)

void action_carry_out(struct plan *plan, struct field action)
{
#define X(name) #name,
	static const char *const names[] = {ACTIONS(X) NULL};
#undef X
#define X(name) name,
	static void (*const actions[])(struct plan *, struct field) = {ACTIONS(X)};
#undef X
	const int chosen = field_choice(field_required(action, "do"), names, 0);

	if (!action.document->failed)
		actions[chosen](plan, action);
}
