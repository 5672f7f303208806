name: release

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

jobs:
  test-binary:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - run: deno task compile
      - name: Run every check, with the end-to-end tests on the binary
        run: FLOW_BIN="$PWD/out/flow" bash .ci/run

  release:
    if: startsWith(github.ref, 'refs/tags/')
    needs: test-binary
    runs-on: ubuntu-latest
    permissions: { contents: write }
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - name: Compile for each platform
        run: |
          for target in {x86_64,aarch64}-{unknown-linux-gnu,apple-darwin}; do
            deno task compile --target "$target" --output "out/release/flow-$target"
          done
          cp LICENSE out/release
          (cd out/release && sha256sum flow-* > SHA256SUMS)
      - run: gh release create "$GITHUB_REF_NAME" out/release/* --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
