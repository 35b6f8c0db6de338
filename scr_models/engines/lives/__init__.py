"""The engines of an open population, which sum over every life that an animal's records allow."""
