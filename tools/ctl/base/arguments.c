/* The values of arguments and options, as commands need them. */
#include "tools/ctl/base/ctl.h"

#include <stdlib.h>

static json_t *json_from_text(const char *text)
{
	return json_string(text_is_utf8(text) ? text : "(not UTF-8)");
}

json_t *json_from_argument(const char *text)
{
	json_t *value = json_loads(text, JSON_DECODE_ANY, NULL);

	if (json_is_number(value))
		return value;
	json_decref(value);
	return json_from_text(text);
}

json_t *json_from_node(const char *text)
{
	return text[strspn(text, "0123456789")] == '\0' ? json_from_argument(text)
							: json_from_text(text);
}

long option_count(const struct invocation *call)
{
	const char *text = option_value(call, OPTION_count);
	char *end;
	long count = text != NULL ? strtol(text, &end, 10) : -1;

	if (text != NULL && (count < 1 || *end != '\0')) {
		log_line("--count: \"%s\" is not a whole number above 0", text);
		exit(EXIT_USAGE);
	}
	return count;
}
