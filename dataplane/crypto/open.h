/* At a frame's last node: opens what is sealed, and refuses clear text where that is not due. */
#pragma once

/* Before the workers start. */
void open_init(void);
