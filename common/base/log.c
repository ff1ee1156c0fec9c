#include "common/base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int error_set(struct error *error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	return -1;
}

static _Thread_local struct namer line_namer;

void log_name_nodes(struct namer namer)
{
	line_namer = namer;
}

void log_line(const char *format, ...)
{
	char line[1024], named[2 * sizeof(line)];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	for (char *c = line; *c != '\0'; c++)
		if ((unsigned char)*c < ' ' || *c == '\x7f')
			*c = '?';
	fprintf(stderr, "%s: %s\n", program_invocation_short_name,
		text_named(named, sizeof(named), line, line_namer));
}

const char *const log_part_names[] = {
#define X(name, help) #name,
	LOG_PARTS(X)
#undef X
		NULL,
};

const char *const log_level_names[] = {"error", "warning", "info", "debug", NULL};

static struct log_levels from_flags, from_config;

void log_set_from_flags(const struct log_levels *levels)
{
	from_flags = *levels;
}

void log_set_from_config(const struct log_levels *levels)
{
	STORE(from_config.general, levels->general);
	for (int part = 0; part < PART_COUNT; part++)
		STORE(from_config.parts[part], levels->parts[part]);
}

bool log_enabled(enum log_part part, enum log_level level)
{
	const enum log_level by_precedence[] = {from_flags.parts[part], from_flags.general,
						LOAD(from_config.parts[part]),
						LOAD(from_config.general)};

	for (size_t i = 0; i < ARRAY_SIZE(by_precedence); i++)
		if (by_precedence[i] != LEVEL_UNSET)
			return level <= by_precedence[i];
	return level <= LEVEL_INFO;
}
