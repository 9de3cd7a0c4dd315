// Samples an AD8232 at 250 Hz on the board's microsecond timer, for "streamecg run --device serial:PORT".
// Wiring: OUTPUT to A0, LO+ to pin 10, LO- to pin 11, 3.3 V and GND. Run the computer on its battery.

const int SIGNAL_PIN = A0, LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;
const unsigned long PERIOD_MICROSECONDS = 4000;

unsigned long due;

void setup() {
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  Serial.begin(115200);
  Serial.println();
  Serial.println("micros,ECG");
  due = micros();
}

void loop() {
  // A signed difference stays right when micros() wraps, every 71 minutes.
  if ((long)(micros() - due) < 0) return;
  int value = analogRead(SIGNAL_PIN);
  Serial.print(due);
  Serial.print(',');
  if (digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS)) {
    Serial.println('!');
  } else {
    Serial.println(value);
  }
  due += PERIOD_MICROSECONDS;
}
