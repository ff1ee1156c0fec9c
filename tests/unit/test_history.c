/* The history's recorder, file and reports, in virtual time. */
#include "controlplane/history/recorder.h"
#include "controlplane/history/report.h"
#include "tests/unit/base/unit.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define HOUR_S 3600
#define DAY_S 86400
#define TRUE_START_S INT64_C(1800000000)

static char folder[64], path[96], old[96];
static struct archive archive;
static struct recorder recorder;
static struct msg_link links[300];
static unsigned int link_count;
static int64_t now_us, true_s, clock_error_s;
static json_t *report;

static void boot(void)
{
	static uint32_t run;

	archive_close(&archive);
	recorder_free(&recorder);
	archive_open(&archive, path);
	now_us = 20 * SEC;
	recorder_init(&recorder, ++run, now_us);
}

static int set_up(void **state __attribute__((unused)))
{
	snprintf(folder, sizeof(folder), "/tmp/braid-history-XXXXXX");
	assert_non_null(mkdtemp(folder));
	snprintf(path, sizeof(path), "%s/history", folder);
	snprintf(old, sizeof(old), "%s/history.old", folder);
	for (unsigned int i = 0; i < ARRAY_SIZE(links); i++)
		links[i] = (struct msg_link){{i + 2, 1, 1}, .record = {80e6, .delay_us = 2000}};
	link_count = 2, true_s = TRUE_START_S, clock_error_s = 0;
	boot();
	return 0;
}

static int take_down(void **state __attribute__((unused)))
{
	unlink(path);
	unlink(old);
	return rmdir(folder);
}

static void show_links(void)
{
	recorder_sweep(&recorder, now_us);
	for (unsigned int i = 0; i < link_count; i++)
		recorder_see(&recorder, "radio", &links[i], false);
}

static void pass(int64_t seconds)
{
	for (const int64_t end_us = now_us + seconds * SEC; now_us < end_us;) {
		const int64_t next_us = MIN(end_us, recorder_minute_ends_us(&recorder));

		show_links();
		true_s += (next_us - now_us) / SEC;
		now_us = next_us;
		show_links();
		if (now_us < recorder_minute_ends_us(&recorder))
			continue;
		archive_add(&archive, recorder_read(&recorder, true_s + clock_error_s));
		recorder_next_minute(&recorder);
	}
}

static void ask(uint32_t since_s)
{
	struct packed_minute *current = recorder_read(&recorder, true_s + clock_error_s);

	json_decref(report);
	report = history_report(&archive, current,
				&(struct history_query){true_s, since_s, .points = 600});
	assert_non_null(report);
	free(current);
}

static size_t count_of(const char *list)
{
	return json_array_size(json_object_get(report, list));
}

static void expect_trouble(size_t rank, const char *kind, int node, int64_t from_s, int seconds)
{
	json_t *row = json_array_get(json_object_get(report, "troubles"), rank);

	assert_non_null(row);
	assert_string_equal(json_string_value(json_object_get(row, "trouble")), kind);
	assert_int_equal(json_integer_value(json_object_get(row, "node")), node);
	assert_near(json_number_value(json_object_get(row, "from")), (double)from_s, MINUTE_S);
	assert_near(json_number_value(json_object_get(row, "seconds")), seconds, seconds > 100);
}

static size_t size_of(const char *file)
{
	struct stat status;

	return stat(file, &status) == 0 ? status.st_size : 0;
}

TEST(a_week_is_kept_in_bounded_files_and_told_worst_first)
{
	int64_t faded_s, blinked_s;

	links[0].record.loss = 0.5F;
	pass(DAY_S);
	links[0].record.loss = 0;
	pass(15L * DAY_S + 17);
	blinked_s = true_s;
	links[0].record.state = LINK_DOWN;
	pass(1);
	links[0].record.state = LINK_UP;
	pass(5L * DAY_S + 42);
	faded_s = true_s;
	links[1].record.rate_bps = 10e6;
	pass(3L * HOUR_S);
	links[1].record.rate_bps = 80e6;
	pass(9L * HOUR_S);
	archive_save(&archive);
	boot();
	ask(30 * DAY_S);
	assert_int_equal(archive.count, WEEK_MINUTES);
	assert_int_equal(count_of("troubles"), 2);
	expect_trouble(0, "slow", 3, faded_s, 3 * HOUR_S);
	expect_trouble(1, "down", 2, blinked_s, 1);
	/* As docs/formats.md has it: 31 bytes, 15 for each link, and the port's name. */
	assert_int_equal(size_of(old), WEEK_MINUTES * (31 + 2 * 15 + strlen("radio")));
	assert_true(size_of(path) <= size_of(old));
}

TEST(an_outage_between_two_looks_shows)
{
	pass(90);
	links[0].failures++;
	pass(90);
	ask(HOUR_S);
	expect_trouble(0, "down", 2, TRUE_START_S + 60, 1);
}

TEST(a_link_that_vanishes_is_down_and_returns_as_itself_under_other_numbers)
{
	pass(600);
	link_count = 1;
	pass(1);
	pass(299);
	links[1].hop = (struct hop){3, 7, 9};
	link_count = 2;
	pass(600);
	ask(HOUR_S);
	assert_int_equal(count_of("links"), 2);
	assert_int_equal(count_of("troubles"), 1);
	expect_trouble(0, "down", 3, TRUE_START_S + 600, 300);
}

TEST(a_backup_that_falls_silent_and_a_removed_port_are_not_down)
{
	link_count = 0;
	recorder_see(&recorder, "lte", &links[0], true);
	recorder_see(&recorder, "gone", &links[1], false);
	recorder_sweep(&recorder, now_us += SEC);
	recorder_keep_ports(&recorder, &(struct msg_port){.name = "lte"}, 1);
	pass(600);
	ask(HOUR_S);
	assert_int_equal(count_of("links"), 2);
	assert_int_equal(count_of("troubles"), 0);
}

TEST(a_clock_that_is_wrong_at_boot_moves_nothing_once_it_is_set)
{
	const int64_t errors_s[] = {-TRUE_START_S, -2L * HOUR_S, 3000L * DAY_S};

	for (size_t i = 0; i < ARRAY_SIZE(errors_s); i++) {
		const int64_t cut_s = true_s + HOUR_S;

		pass(HOUR_S);
		true_s += 2L * HOUR_S;
		clock_error_s = errors_s[i];
		boot();
		links[0].record.loss = 0.2F;
		pass(1200);
		links[0].record.loss = 0;
		clock_error_s = 0;
		pass(2400);
		ask(4 * HOUR_S);
		assert_int_equal(count_of("troubles"), 2);
		expect_trouble(0, "off", 0, cut_s, 2 * HOUR_S);
		expect_trouble(1, "lossy", 2, true_s - HOUR_S, 1200);
	}
}

TEST(a_box_that_never_knows_the_time_keeps_its_runs_in_order)
{
	clock_error_s = -true_s;
	links[0].record.loss = 0.2F;
	pass(600);
	links[0].record.loss = 0;
	clock_error_s = -true_s;
	boot();
	pass(HOUR_S);
	ask(DAY_S);
	expect_trouble(0, "lossy", 2, TRUE_START_S, 600);
}

TEST(a_hub_and_a_storm_of_events_are_cut_short_and_counted)
{
	json_t *left_out;

	link_count = ARRAY_SIZE(links);
	for (int i = 0; i < 100; i++)
		recorder_event(&recorder, now_us, "link", "not UTF-8: \xff", false);
	recorder_event(&recorder, now_us, "reload", "important", true);
	pass(600);
	ask(HOUR_S);
	left_out = json_object_get(report, "left_out");
	assert_int_equal(count_of("links"), HISTORY_LINKS_MAX);
	assert_int_equal(json_integer_value(json_object_get(left_out, "links")), 44);
	assert_int_equal(count_of("events"), 9);
	assert_int_equal(json_integer_value(json_object_get(left_out, "events")), 92);
}

TEST(what_a_full_disk_refused_is_written_later)
{
	struct rlimit before;

	pass(600);
	signal(SIGXFSZ, SIG_IGN);
	getrlimit(RLIMIT_FSIZE, &before);
	setrlimit(RLIMIT_FSIZE, &(struct rlimit){size_of(path) + 100, before.rlim_max});
	pass(1200);
	setrlimit(RLIMIT_FSIZE, &before);
	assert_non_null(strstr(archive.fault.text, "cannot write"));
	pass(600);
	assert_string_equal(archive.fault.text, "");
	boot();
	assert_int_equal(archive.count, 40);
}

TEST(only_a_plain_file_is_written)
{
	archive_close(&archive);
	unlink(path);
	assert_int_equal(symlink(old, path), 0);
	assert_false(archive_open(&archive, path));
	unlink(path);
	assert_int_equal(mkfifo(path, 0600), 0);
	assert_false(archive_open(&archive, path));
}

static void rewrite(const uint8_t *data, size_t size)
{
	FILE *file = fopen(path, "we");

	assert_int_equal(fwrite(data, 1, size, file), size);
	fclose(file);
}

TEST(damage_costs_only_the_minutes_that_it_touches)
{
	uint8_t sound[4096], data[sizeof(sound)];
	size_t size, each;
	FILE *file;

	pass(1200);
	file = fopen(path, "re");
	size = fread(sound, 1, sizeof(sound), file);
	fclose(file);
	each = size / 20;
	for (uint64_t seed = 0; seed < 300; seed++) {
		uint64_t random = seed;
		const size_t kept = size - below(&random, size / 2);
		unsigned int whole = 0;

		memcpy(data, sound, size);
		for (unsigned int i = below(&random, 12); i > 0; i--)
			data[below(&random, size)] = below(&random, 256);
		for (size_t at = 0; at + each <= kept; at += each)
			whole += memcmp(data + at, sound + at, each) == 0;
		rewrite(data, kept);
		boot();
		assert_int_equal(archive.count, whole);
		if (seed % 30 != 0)
			continue;
		pass(600);
		boot();
		assert_int_equal(archive.count, whole + 10);
	}
}

/* A checksum does not make the fields sensible. */
TEST(any_record_that_is_taken_can_be_reported)
{
	uint64_t random = 1;
	struct packed_minute *sound;
	unsigned int taken = 0;

	recorder_event(&recorder, now_us, "link", "down", false);
	pass(30);
	sound = recorder_read(&recorder, true_s);
	for (int round = 0; round < 3000; round++) {
		uint8_t data[256];
		const uint8_t *at = data;
		struct packed_minute *found;
		uint32_t sum = 2166136261;

		memcpy(data, sound->bytes, sound->size);
		for (int i = 0; i < 4; i++)
			data[10 + below(&random, sound->size - 10)] = below(&random, 256);
		for (size_t i = 10; i < sound->size; i++)
			sum = (sum ^ data[i]) * 16777619;
		memcpy(data + 6, &(uint32_t){htobe32(sum)}, sizeof(sum));
		found = minute_find(&at, data + sound->size);
		if (found == NULL)
			continue;
		archive.since_write = 0;
		archive_add(&archive, found);
		if (++taken % 20 == 0)
			ask(1 + below(&random, HISTORY_SPAN_MAX_S));
	}
	assert_in_range(taken, 100, 2900);
	free(sound);
}

#define H(test) cmocka_unit_test_setup_teardown(test, set_up, take_down)

RUN(H(a_week_is_kept_in_bounded_files_and_told_worst_first), H(an_outage_between_two_looks_shows),
    H(a_link_that_vanishes_is_down_and_returns_as_itself_under_other_numbers),
    H(a_backup_that_falls_silent_and_a_removed_port_are_not_down),
    H(a_clock_that_is_wrong_at_boot_moves_nothing_once_it_is_set),
    H(a_box_that_never_knows_the_time_keeps_its_runs_in_order),
    H(a_hub_and_a_storm_of_events_are_cut_short_and_counted),
    H(what_a_full_disk_refused_is_written_later), H(only_a_plain_file_is_written),
    H(damage_costs_only_the_minutes_that_it_touches), H(any_record_that_is_taken_can_be_reported))
