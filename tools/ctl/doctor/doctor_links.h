/* The survey's links that are lost, lossy, slow or wrongly rated, and the nodes that are cut off.
 */
#pragma once

#include <jansson.h>

void doctor_check_links(json_t *findings, const json_t *graph);
