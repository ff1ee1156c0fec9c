#include "tools/ctl/doctor/findings.h"

#include "tools/ctl/base/ctl.h"

#include <stdarg.h>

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
