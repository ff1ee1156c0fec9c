/*
 * braid-lab's simulator: the shipped planes of every node, and the hosts behind them, in one thread
 * and in virtual time. It reads a plan, and prints what was measured. The nodes log to stderr.
 */
#include "tools/lab/simulator/actions.h"
#include "tools/lab/simulator/hosts/flow.h"

#include <sodium.h>
#include <unistd.h>

static void fill_from_seed(void *buffer, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((uint8_t *)buffer)[i] = random_next(&sim_random);
}

static uint32_t draw_from_seed(void)
{
	return random_next(&sim_random);
}

static json_t *report(const struct plan *plan, json_t *actions)
{
	json_t *traffic = json_array(), *answers = json_array(), *action;
	size_t i;

	for (i = 0; i < plan->meter_count; i++)
		json_array_append_new(traffic, meter_report(&plan->meters[i]));
	json_array_foreach(actions, i, action) {
		json_t *answer = json_object_get(action, "answer");

		json_array_append(answers, answer != NULL ? answer : json_null());
	}
	return json_pack("{so so sI sI sI}", "traffic", traffic, "answers", answers, "duplicated",
			 delivery_faults.duplicated, "corrupted", delivery_faults.corrupted,
			 "misdelivered", delivery_faults.misdelivered);
}

static int run(struct field root)
{
	static randombytes_implementation seeded = {.random = draw_from_seed,
						    .buf = fill_from_seed};
	static struct plan plan;
	const struct field actions = field_required(root, "actions");

	sim_random = mix64(field_integer(field_required(root, "seed"), 0, INT64_MAX, 0));
	randombytes_set_implementation(&seeded);
	if (sodium_init() < 0)
		return error_set(root.document->error, "cannot start libsodium");
	plan_read(&plan, root);
	for (size_t i = 0; i < json_array_size(actions.value) && !root.document->failed; i++) {
		const int64_t at_us = plan_time_us(field_item(actions, i), "at_us");

		sim_run_until(CLAMP(at_us, sim_now_us, plan.end_us));
		action_carry_out(&plan, field_item(actions, i));
	}
	if (root.document->failed)
		return -1;
	sim_run_until(plan.end_us);
	json_dumpf(report(&plan, actions.value), stdout, JSON_REAL_PRECISION(9));
	return 0;
}

int main(int argc, char **argv)
{
	struct error error = {"this program is for braid-lab to start: see `man braid-lab`"};
	struct document document = {.file = argv[argc - 1], .error = &error};
	json_t *root = argc == 2 ? json_load_file(argv[1], 0, NULL) : NULL;
	const bool ran = root != NULL && run(field_root(&document, root)) == 0;

	if (!ran)
		log_line("%s", error.text);
	/* The nodes stand still in the midst of their work, so nothing is tidied up. */
	fflush(stdout);
	_exit(ran ? EXIT_SUCCESS : 2);
}
