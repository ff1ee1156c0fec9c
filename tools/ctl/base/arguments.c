/* The values of arguments and options, as commands need them. */
#include "tools/ctl/base/ctl.h"

#include <limits.h>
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

long option_number(const struct invocation *call, enum ctl_option option, long most)
{
#define X(symbol, name, letter, value, help) name,
	static const char *const names[] = {CTL_OPTIONS(X)};
#undef X
	const char *text = option_value(call, option);
	char *end;
	long number = text != NULL ? strtol(text, &end, 10) : -1;

	if (text == NULL || (number >= 1 && number <= most && *end == '\0'))
		return number;
	if (most == LONG_MAX)
		log_line("--%s: \"%s\" is not a whole number above 0", names[option], text);
	else
		log_line("--%s: \"%s\" is not a whole number from 1 to %ld", names[option], text,
			 most);
	exit(EXIT_USAGE);
}

long option_count(const struct invocation *call)
{
	return option_number(call, OPTION_count, LONG_MAX);
}

void option_append(json_t *list, const struct invocation *call, enum ctl_option option)
{
	for (unsigned int i = 0; i < call->given[option]; i++)
		json_array_append_new(list, json_from_argument(call->values[option][i]));
}

int exit_status(int result, const struct error *error)
{
	if (result == 0)
		return EXIT_SUCCESS;
	log_line("%s", error->text);
	return EXIT_FAILURE;
}
