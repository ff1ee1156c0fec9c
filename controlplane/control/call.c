#include "controlplane/control/call.h"

#include <stdarg.h>

json_t *call_error(const char *format, ...)
{
	va_list args;
	json_t *text;

	va_start(args, format);
	text = json_vsprintf(format, args);
	va_end(args);
	return json_pack("{so}", "error",
			 text != NULL ? text : json_string("refused; the daemon's log says why"));
}
