#include "tools/lab/medium/frame.h"

#include <stdlib.h>

struct frame *frame_create(const void *bytes, unsigned int length)
{
	struct frame *frame = xrealloc(NULL, sizeof(*frame) + length);

	frame->length = length;
	if (bytes != NULL)
		memcpy(frame->bytes, bytes, length);
	return frame;
}

void frame_destroy(struct frame *frame)
{
	free(frame);
}

void frame_queue_add(struct frame_queue *queue, struct frame *frame)
{
	frame->next = NULL;
	*(queue->head != NULL ? &queue->tail->next : &queue->head) = frame;
	queue->tail = frame;
	queue->count++;
	queue->bytes += frame->length;
}

struct frame *frame_queue_take(struct frame_queue *queue)
{
	struct frame *frame = queue->head;

	if (frame == NULL)
		return NULL;
	queue->head = frame->next;
	queue->count--;
	queue->bytes -= frame->length;
	return frame;
}
