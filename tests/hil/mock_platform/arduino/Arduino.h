/* As much of Arduino as the port may rely on, with `Serial` on standard input and output. */
#include <stddef.h>
#include <stdint.h>

struct Line {
    void begin(unsigned long baud);
    int available();
    int read();
    size_t write(uint8_t byte);
};

extern Line Serial;

unsigned long micros();
void setup();
void loop();
