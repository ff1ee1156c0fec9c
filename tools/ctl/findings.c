#include "tools/ctl/findings.h"

#include <stdarg.h>

void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	json_array_append_new(findings, json_pack("{ss so? so?}", "level", level, "finding",
						  json_vsprintf(format, args), "remedy", remedy));
	va_end(args);
}
