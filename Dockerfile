FROM node:22-bookworm-slim AS build
WORKDIR /source
COPY . .
# `npm ci` builds dist/ through the prepare script. Installing the tarball gives the image just what a user would get.
RUN npm ci \
 && npm pack \
 && npm install --global --prefix /opt/mongo2yb ./mongo2yb-*.tgz

FROM node:22-bookworm-slim
COPY --from=build /opt/mongo2yb /opt/mongo2yb
ENV PATH=/opt/mongo2yb/bin:$PATH NODE_ENV=production
USER node
WORKDIR /home/node
ENTRYPOINT ["mongo2yb"]
CMD ["--help"]
