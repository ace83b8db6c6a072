"""Create a store's bucket, and give it the writer's and the readers' policy. It needs an administrator's keys."""

import argparse
import json
from pathlib import Path
from string import Template
from typing import Any

import botocore.session
from botocore.exceptions import ClientError

POLICIES = Path(__file__).parent / "policies"
STACK_WRITER = "arn:aws:iam::000000000000:user/writer"
"""The writer on the stack's own S3 server."""


def policy(store: str, writer: str = STACK_WRITER, reader: str = "*") -> dict[str, Any]:
    """A bucket has a single policy, so the two are joined.

    The statements that allow listing name objects too, as SeaweedFS takes a listing's prefix for its resource.
    """
    bucket, _, prefix = store.removeprefix("s3://").strip("/").partition("/")
    names = {"BUCKET": bucket, "PREFIX": prefix, "WRITER": writer, "READER": reader}
    statements = []
    for name in ("writer", "readers"):
        text = (POLICIES / f"{name}.json").read_text()
        template = Template(text if prefix else text.replace("${PREFIX}/", ""))
        statements += json.loads(template.substitute(names))["Statement"]
    return {"Version": "2012-10-17", "Statement": statements}


def install(client: Any, store: str, writer: str = STACK_WRITER, reader: str = "*") -> None:
    """This replaces any policy that the bucket has."""
    bucket = store.removeprefix("s3://").partition("/")[0]
    region = client.meta.region_name
    try:
        client.head_bucket(Bucket=bucket)
    except ClientError:
        location = {} if region in ("us-east-1", "aws-global") else {"LocationConstraint": region}
        client.create_bucket(Bucket=bucket, **({"CreateBucketConfiguration": location} if location else {}))
    document = policy(store, writer, reader)
    try:
        client.put_bucket_policy(Bucket=bucket, Policy=json.dumps(document))
    except ClientError as error:
        if error.response["Error"]["Code"] != "MalformedPolicy":
            raise
        for statement in document["Statement"]:  # SeaweedFS 4.18 takes a principal only as bare text
            statement["Principal"] = statement["Principal"]["AWS"]
        client.put_bucket_policy(Bucket=bucket, Policy=json.dumps(document))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="s3://bucket/prefix")
    parser.add_argument("--writer", default=STACK_WRITER, help="the ARN of the user or role that runs use")
    parser.add_argument("--reader", default="*", help="the readers' ARN; by default, everyone")
    parser.add_argument("--print", action="store_true", help="only print the policy, to merge it with another")
    arguments = parser.parse_args()
    if arguments.print:
        print(json.dumps(policy(arguments.store, arguments.writer, arguments.reader), indent=2))
    else:
        install(botocore.session.get_session().create_client("s3"), arguments.store, arguments.writer, arguments.reader)
