#include <Arduino.h>
#include <stdio.h>

Line Serial;

void Line::begin(unsigned long baud) { fprintf(stderr, "%lu baud\n", baud); }
int Line::available() { return fflush(stdout) == 0 && ungetc(getchar(), stdin) != EOF; }
int Line::read() { return getchar(); }
size_t Line::write(uint8_t byte) { return putchar(byte) != EOF; }

unsigned long micros()
{
    static unsigned long now;
    return now++;
}

int main()
{
    setup();
    while (!feof(stdin) && !ferror(stdin)) {
        loop();
    }
}
