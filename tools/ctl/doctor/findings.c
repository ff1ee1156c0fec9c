#include "tools/ctl/doctor/findings.h"

#include "tools/ctl/base/ctl.h"

#include <stdarg.h>

#define LISTED_OF_A_KIND 10

void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
{
	char text[2048], finding[2 * sizeof(text)], cure[sizeof(finding)];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	names_put_in(finding, sizeof(finding), text);
	names_put_in(cure, sizeof(cure), remedy != NULL ? json_string_value(remedy) : "");
	json_array_append_new(findings, json_pack("{ss ss ss}", "level", level, "finding", finding,
						  "remedy", cure));
	json_decref(remedy);
}

void find_some(json_t *findings, json_t *found, const char *kind)
{
	const char *level = ADVICE;
	json_t *finding;
	size_t i;

	json_array_foreach(found, i, finding) {
		if (i < LISTED_OF_A_KIND)
			json_array_append(findings, finding);
		else if (strcmp(text_at(finding, "level"), PROBLEM) == 0)
			level = PROBLEM;
	}
	if (i > LISTED_OF_A_KIND)
		find(findings, level, json_string("deal with those above, and run this again"),
		     "there are more %s: %zu in all", kind, i);
	json_decref(found);
}

const char *text_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text != NULL ? text : "";
}
