"""The benchmark harness. It uses only the public interface of fastdirac."""
