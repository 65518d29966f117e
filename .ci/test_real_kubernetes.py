"""What `ttlnet kubernetes` writes, against the schemas of Kubernetes' own API."""

import pytest
import trustme
from kubernetes_validate import ValidationError, validate

from tests.deploy.test_kubernetes import NEEDED, written


@pytest.mark.parametrize("version", ["1.27", "1.34"])
def test_every_manifest_fits_its_schema_and_a_misspelt_field_would_not(tmp_path, version):
    pem = trustme.CA().issue_cert("a.example").private_key_and_cert_chain_pem
    pem.write_to_path(file := tmp_path / "site.pem")
    (tmp_path / "token").write_text("a-token-of-some-length")
    options = [f"--{name}={file}" for name in ("tls-cert", "tls-key", "origin-ca-file")]
    options += [f"--purge-token-file={tmp_path}/token", "--disk-capacity=1GB", "--storage-class=a"]
    manifests = written(tmp_path, *NEEDED, *options, "--namespace=a", "--service-type=LoadBalancer")
    for each in manifests.values():
        assert validate(each, version, strict=True) == version
    manifests["StatefulSet", "ttlnet"]["spec"]["template"]["spec"]["containers"][0]["argz"] = []
    with pytest.raises(ValidationError):
        validate(manifests["StatefulSet", "ttlnet"], version, strict=True)
