# Node-RED with these nodes, for deploy/compose. They go beside Node-RED itself, since a volume hides /data.
FROM nodered/node-red:4.1
COPY --chown=node-red . /tmp/nodes
RUN npm install --install-links --omit=dev --ignore-scripts --no-audit --no-fund /tmp/nodes
