#!/usr/bin/env node
// By the package's name, so that each runtime gets the build that it can run.
import "@pagecache/fadvise/cli";
