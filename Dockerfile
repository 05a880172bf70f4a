FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY lagfilter lagfilter
COPY examples examples
RUN python -m venv /opt/lagfilter && /opt/lagfilter/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 lagfilter && install -d -o lagfilter /data
COPY --from=build /opt/lagfilter /opt/lagfilter
ENV PATH=/opt/lagfilter/bin:$PATH \
    LAGFILTER_DATA_DIR=/data
USER 10001
WORKDIR /home/lagfilter
# Compile the kernels into the image. On another kind of processor they are compiled again at start.
RUN python -c "from lagfilter.solver import warm_up; warm_up()"
EXPOSE 8000
ENTRYPOINT ["lagfilter"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
