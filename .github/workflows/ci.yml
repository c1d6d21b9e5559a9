name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        runs:
          - bun
          - deno
          - node
          - deno-arm64 bun-arm64 bun-musl
          - bun-xfs bun-btrfs bun-overlayfs bun-fuse bun-slow-disk
          - bun-guest
          - bun-systemd
    runs-on: ubuntu-24.04
    # The guest's kernel comes from Debian's packages. The tests make mounts and loop devices.
    container:
      image: debian:12
      options: --privileged --volume /dev:/dev --volume /var/tmp/scratch:/scratch
    steps:
      - run: apt-get update && apt-get install -y git
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: bash .ci/prepare-container /scratch >> "$GITHUB_ENV"
      - run: bash .ci/run ${{ matrix.runs }}

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      # JSR takes this token in place of a secret, and records the package's provenance from it.
      id-token: write
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: test "v$(jq -r .version deno.json)" = "$GITHUB_REF_NAME"
      - run: npm ci
      - run: npx deno publish

  release:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: test "v$(jq -r .version package.json)" = "$GITHUB_REF_NAME"
      - run: npm run package -- --arch amd64 --output build/release
      - run: npm run package -- --arch arm64 --output build/release
      - run: sha256sum pagecache_* > SHA256SUMS
        working-directory: build/release
      - name: Attach the files to the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          gh release view "$GITHUB_REF_NAME" || gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes
          gh release upload "$GITHUB_REF_NAME" --clobber build/release/*
