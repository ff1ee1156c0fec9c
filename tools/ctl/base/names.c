/* The nodes' names, as the daemon's last answer gave them, for all that braidctl prints. */
#include "common/base/columns.h"
#include "tools/ctl/base/ctl.h"

#include <stdarg.h>

static json_t *names;

static const char *name_of(const void *context, unsigned long node)
{
	char id[24];

	(void)context;
	snprintf(id, sizeof(id), "%lu", node);
	return json_string_value(json_object_get(names, id));
}

void names_learn(const json_t *answer)
{
	json_decref(names);
	names = json_incref(json_object_get(answer, "node_names"));
	columns_name_nodes((struct namer){name_of});
	log_name_nodes((struct namer){name_of});
}

char *names_put_in(char *out, size_t size, const char *text)
{
	return text_named(out, size, text, (struct namer){name_of});
}

void say(const char *format, ...)
{
	char text[2048], named[2 * sizeof(text)];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	puts(names_put_in(named, sizeof(named), text));
}
