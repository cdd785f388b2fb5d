"""As much of S3 and of a plain web server as the tests of failures need. A test can answer any request itself."""

import hashlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


def tag(data):
    return f'"{hashlib.sha1(data).hexdigest()}"'


class Server(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Request)
        self.objects, self.uploads, self.requests = {}, {}, []
        # Called before the body is read. It returns True if it has answered.
        self.intercept = lambda request: False
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.place = {"AWS_ENDPOINT_URL": self.url, "AWS_ALLOW_HTTP": "true", "AWS_METADATA_ENDPOINT": self.url}
        self.env = self.place | {"AWS_ACCESS_KEY_ID": "dummy-key-id", "AWS_SECRET_ACCESS_KEY": "dummy-secret-key"}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, request, address):
        """Clients hang up on purpose."""


class Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *args):
        pass

    def body(self):
        if self.read is None:
            self.read = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return self.read

    def answer(self, status, data=b"", headers=None):
        self.body()
        self.send_response(status)
        for name, value in ({"Content-Length": len(data)} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)
        return True

    def dispatch(self):
        url = urlsplit(self.path)
        self.key, self.query, self.read = unquote(url.path[1:]), dict(parse_qsl(url.query, True)), None
        self.server.requests.append((self.command, self.key))
        if not self.server.intercept(self):
            getattr(self, self.command.lower())()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = dispatch

    def get(self):
        if "list-type" in self.query:
            return self.list()
        if (data := self.server.objects.get(self.key)) is None:
            return self.answer(404)
        headers = {"ETag": tag(data), "Last-Modified": "Thu, 01 Jan 2026 00:00:00 GMT"}
        if wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            part = data[int(wanted[1]) : int(wanted[2]) + 1]
            headers["Content-Range"] = f"bytes {wanted[1]}-{int(wanted[1]) + len(part) - 1}/{len(data)}"
            return self.answer(206, part, headers)
        return self.answer(200, data, headers)

    head = get

    def list(self):
        bucket, prefix, entries = self.key.rstrip("/") + "/", self.query.get("prefix", ""), {}
        for key, data in sorted(self.server.objects.items()):
            if key.startswith(bucket + prefix):
                folder, slash, _ = key.removeprefix(bucket + prefix).partition("/")
                if slash and "delimiter" in self.query:
                    entries[folder] = f"<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>"
                    continue
                about = (
                    f"<Size>{len(data)}</Size><ETag>{tag(data)}</ETag><LastModified>2026-01-01T00:00:00Z</LastModified>"
                )
                entries[key] = f"<Contents><Key>{key.removeprefix(bucket)}</Key>{about}</Contents>"
        self.answer(200, f"<ListBucketResult>{''.join(sorted(entries.values()))}</ListBucketResult>".encode())

    def store(self, data, reply=b""):
        if self.headers.get("If-None-Match") != "*":
            self.server.objects[self.key] = data
        elif self.server.objects.setdefault(self.key, data) is not data:
            return self.answer(412)
        self.server.uploads.pop(self.key, None)
        return self.answer(200, reply, {"ETag": tag(data)})

    def put(self):
        if "uploadId" not in self.query:
            return self.store(self.body())
        self.server.uploads[self.key][int(self.query["partNumber"])] = self.body()
        return self.answer(200, headers={"ETag": tag(self.body())})

    def post(self):
        if "uploads" in self.query:
            self.server.uploads[self.key] = {}
            return self.answer(200, b"<Result><UploadId>1</UploadId></Result>")
        if "uploadId" not in self.query:
            return self.answer(501)
        data = b"".join(part for _, part in sorted(self.server.uploads[self.key].items()))
        return self.store(data, b"<Result><ETag>1</ETag></Result>")

    def delete(self):
        (self.server.uploads if "uploadId" in self.query else self.server.objects).pop(self.key, None)
        self.answer(204)
