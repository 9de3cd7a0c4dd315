from streamecg.io.sinks.base import Sink


class Log(Sink):
    def write(self, stream, rows, stamps):
        with open(self.address, "a") as file:
            file.writelines(f"{stream.track.name} {row[-1]}\n" for row in rows)
