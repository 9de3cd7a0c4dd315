"""The process of a ``BackgroundCheck``."""

from streamecg.study.review.background_check import serve

if __name__ == "__main__":
    serve()
