/* Commands that go on until they are stopped. Each line is flushed, so Ctrl-C loses nothing. */
#include "tools/ctl/streams.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#define PCAP_MAGIC 0xa1b2c3d4
#define LINKTYPE_ETHERNET 1

struct pcap_file_head {
	uint32_t magic;
	uint16_t major, minor;
	uint32_t unused[2];
	uint32_t snap_length, link_type;
};

struct pcap_frame_head {
	uint32_t seconds, microseconds, captured, length;
};

static int follow(FILE *stream, FILE *out, long count,
		  bool (*write_line)(FILE *out, const json_t *line))
{
	json_t *line;

	while (count != 0 && fflush(out) == 0 && (line = client_read(stream)) != NULL) {
		count -= write_line(out, line);
		json_decref(line);
	}
	fclose(stream);
	if (fflush(out) != 0 || ferror(out))
		log_line("cannot write: %s", strerror(errno));
	else if (count != 0)
		log_line("the control plane has stopped");
	return count == 0 && !ferror(out) ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool write_event(FILE *out, const json_t *line)
{
	print_json(out, line, 0);
	return true;
}

int command_monitor(const struct invocation *call)
{
	long count = option_count(call);
	FILE *stream = client_subscribe(call, json_pack("{ss}", "command", "monitor"));

	return stream != NULL ? follow(stream, stdout, count, write_event) : EXIT_FAILURE;
}

static bool write_frame(FILE *out, const json_t *line)
{
	const char *hex = json_string_value(json_object_get(line, "frame"));
	json_int_t time_us = json_integer_value(json_object_get(line, "time_us"));
	uint8_t frame[FRAME_MAX];
	size_t size;

	if (hex == NULL ||
	    sodium_hex2bin(frame, sizeof(frame), hex, strlen(hex), NULL, &size, NULL) != 0) {
		log_line("%lld frames are missing from the capture: its reader is too slow",
			 json_integer_value(json_object_get(line, "lines")));
		return false;
	}
	fwrite(&(struct pcap_frame_head){time_us / SEC, time_us % SEC, size, size},
	       sizeof(struct pcap_frame_head), 1, out);
	fwrite(frame, size, 1, out);
	return true;
}

int command_capture(const struct invocation *call)
{
	const char *file = option_value(call, OPTION_write);
	bool to_stdout = file == NULL || strcmp(file, "-") == 0;
	long count = option_count(call);
	FILE *stream, *out;

	if (to_stdout && isatty(STDOUT_FILENO)) {
		log_line("a capture is binary: use -w FILE, or pipe it to `tshark -i -`");
		return EXIT_USAGE;
	}
	stream = client_subscribe(call, json_pack("{ss so*}", "command", "capture", "port",
						  json_string(call->arguments[0])));
	if (stream == NULL)
		return EXIT_FAILURE;
	out = to_stdout ? stdout : fopen(file, "wbe");
	if (out == NULL) {
		log_line("%s: %s", file, strerror(errno));
		fclose(stream);
		return EXIT_FAILURE;
	}
	fwrite(&(struct pcap_file_head){PCAP_MAGIC, 2, 4, {0}, FRAME_MAX, LINKTYPE_ETHERNET},
	       sizeof(struct pcap_file_head), 1, out);
	return follow(stream, out, count, write_frame);
}
