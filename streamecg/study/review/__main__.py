"""The process of a ``Survey``."""

from streamecg.study.review.survey import serve

if __name__ == "__main__":
    serve()
