"""Studies, one a file, written on the public interface alone."""
